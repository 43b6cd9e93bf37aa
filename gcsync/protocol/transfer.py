"""The numbers of a transfer that both peers must share. protocols/transfer.md has the same."""

MAX_SOURCES = 1 << 16
MAX_ENTRIES = 1 << 22
MAX_LISTING_BYTES = 256 << 20  # of all columns together, and of all folders' paths together
MAX_INLINE_BYTES = 1024  # of a listing that is cheaper to send than to sync
MAX_FILE_BYTES = 1 << 46  # 64 TiB: a full batch of such files still counts in 63 bits
MAX_EXTENTS = 1 << 18  # of one file; the last one takes in any holes that are left
MAX_NAME_BYTES = 1024  # macOS allows 255 characters, each of up to four bytes
MAX_PATH_BYTES = 4096
MAX_DEPTH = 256
MAX_REASON_BYTES = 1024
MAX_TEXT_BYTES = 16384  # of a fatal error, which may quote a path
MAX_NOTES_BYTES = 1 << 20  # of one message, unpacked
MAX_OPTIONS_BYTES = 16 << 20  # unpacked; a list of files to sync may be long
MAX_LINKED_FILES = 1 << 16  # in one message
MAX_SNAPSHOTS = 20  # folders of --link-dest
MAX_XATTRS = 1024  # of one entry
MAX_SAMPLE_PATHS = 20  # shown before a large deletion
FILE_DIGEST_BYTES = 32
MAX_SAMPLED_FILES = 1024  # in one message
PROBE_BYTES = 32  # long enough not to be found by chance, and short enough to fit between edits
SAMPLED_BYTES_PER_PROBE = 16 << 10  # so a sample is a 500th of its file, within the next two
MIN_PROBES = 4
MAX_PROBES = 16
