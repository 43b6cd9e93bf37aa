"""The side that listens and answers requests."""
