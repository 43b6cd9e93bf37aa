"""`gcsync rsync`: rsync's command line, translated onto the settings of a push or a pull."""
