"""Names and paths as bytes. A path is names joined by slashes; the empty path is the base."""

from gcsync.text import escape

MAX_NAME_BYTES = 1024  # macOS allows 255 characters, each of up to four bytes
MAX_PATH_BYTES = 4096
MAX_DEPTH = 256


def is_name(name: bytes) -> bool:
    """Whether `name` is one step down from a folder, and nothing else."""
    return (
        0 < len(name) <= MAX_NAME_BYTES
        and name not in (b".", b"..")
        and b"/" not in name
        and b"\0" not in name
    )


def join(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder and name else folder or name


def split(path: bytes) -> tuple[bytes, bytes]:
    """The folder that holds `path`, and its name there."""
    folder, _, name = path.rpartition(b"/")
    return folder, name


def quoted(path: bytes | str) -> str:
    """A path for the text of an error, with everything unprintable escaped."""
    return f"'{escape(path)}'"


def reason(error: OSError) -> str:
    return error.strerror or str(error)
