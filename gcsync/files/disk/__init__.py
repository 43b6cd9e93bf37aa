"""Confined access to folders and files, and making changes durable."""
