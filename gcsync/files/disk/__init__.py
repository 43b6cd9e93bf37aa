"""Confined access to folders and files, and the one interface to the calls that change them."""
