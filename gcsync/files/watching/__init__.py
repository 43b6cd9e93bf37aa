"""Finds out which paths of a tree have changed, as they change."""
