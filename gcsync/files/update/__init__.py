"""Carries a plan through: asks the planner for each batch, and hands it to the executor.

Start with `run`.
"""
