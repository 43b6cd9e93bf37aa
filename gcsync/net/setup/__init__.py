"""Installs this very gcsync at the far end of ssh."""
