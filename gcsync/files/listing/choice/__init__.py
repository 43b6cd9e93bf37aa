"""Which entries of its sources a sender lists, and with which attributes."""
