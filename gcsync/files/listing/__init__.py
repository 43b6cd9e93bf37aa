"""Listings of trees: scanning, filters, their form on the wire, and reading the listed files."""
