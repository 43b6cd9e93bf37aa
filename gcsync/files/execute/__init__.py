"""The only code that changes a destination.

Start with `executor`, which runs batches of operations. `actions` and `patching` carry out each
kind of operation, in a `workspace` that they share. `staging` writes new files. The other modules
are tools of these.
"""
