"""What a run of two-way sync tells its user: why a change waits, and what it has found."""

NOT_ALLOWED = "the server does not allow deletions: start it with --allow-delete"
NOT_EMPTY = "it holds entries that are not synced"
RULES_IN_USE = "its rules keep entries from being synced: delete it on that side too, or empty it"
NOT_ARRIVED = "it may be an old name of an entry that has not arrived"
WITH_ITS_FOLDER = "it waits for the other deletions in its folder"
EXCLUDED_IN_THE_WAY = "the other side has an excluded folder of this name"
LINK_TO_ONLY_COPY = (
    "it is a symlink to the other side's only copy of what this sync would delete: put that "
    "content in the link's place, or remove the link"
)
DAMAGED = "The remembered state was damaged, so the two sides are merged and nothing is deleted."
UNMARKABLE = "its disk cannot be marked, and so may be another one: --force takes it as it is"
UNMARKED = (
    "A folder had no mark of gcsync's yet, and may be on another disk than last time. So its edits "
    "are kept beside the other side's versions, and its deletions are undone."
)
ROTTED = (
    "A file has changed although its size and mtime have not, on a disk that cannot tell an edit "
    "from decay. So both versions are kept. --force takes such a change as an edit."
)
TWIN = (
    "These two folders are also synced by another command, under another address or from the other "
    "side. Each command remembers its own last run, so one may repeat a change that you undid "
    "after the other carried it. Keep to one of them."
)
