"""What must change, as pure functions of listings."""
