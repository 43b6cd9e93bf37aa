"""The local disk: confined access, listings, filters and safe replacement."""
