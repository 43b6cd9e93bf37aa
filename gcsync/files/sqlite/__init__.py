"""SQLite databases that are in use, at the source and at the destination.

A database is more than its file. Its latest rows may be in `NAME-wal`, and the means to undo a
half-written change in `NAME-journal`. SQLite applies such a *sidecar* to whatever file has the
database's name, so a sidecar beside another version of the database destroys that version.

    format      how databases and sidecars are recognised
    snapshots   the sender's consistent copies, for `--sqlite`
    guard       the rule by which a receiver keeps each database whole
"""
