"""Carries out a plan: batches, partial files, replacement and removal."""
