"""Measures an installed gcsync beside a real rsync daemon. Run it with `scripts/benchmark`."""
