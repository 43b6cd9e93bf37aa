"""Finds old content to build on: renamed files, similar files and partial files."""
