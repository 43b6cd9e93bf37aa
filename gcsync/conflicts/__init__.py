"""The conflicts that a two-way sync has left, found and settled at any later time.

A conflict is open for as long as its copy exists, so the folder itself is the list (`finding`).
That holds on both sides, and for conflicts that another client or an earlier release made. The
client that made a conflict also notes which side each version came from (`notes`). `resolving`
keeps one version and puts the other away as a backup.
"""
