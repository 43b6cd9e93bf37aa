"""What a client must know of an rsync command's sources, to say where they land."""

from gcsync.errors import FileError
from gcsync.values import value


class NoFolder(FileError):
    """A path that must be a folder is something else, or a file's folder is missing."""


@value
class SourceFindings:
    roots: list[bytes]
    """A lone `.` is the destination itself."""
    named: list[bytes] | None
    """For `AllSettings.named`."""
    entries: int
    """0, 1, or 2 for more and where they were not counted."""
    is_folder: bool
    """Whether the first entry is one."""
    missing: list[tuple[bytes, bytes]]
    """The sources that cannot be read, and why."""
    unentered: list[bytes]
    """Folders that were left out, for want of -r or -d."""
