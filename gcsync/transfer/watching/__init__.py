"""Keeps a connection open, and repeats a push, pull or sync for whatever has changed."""
