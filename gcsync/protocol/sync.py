"""The numbers of protocols/sync.md, on which both peers must agree."""

VERSION_DIGEST_BYTES = 16
DIGEST_BLOCK_BYTES = 1 << 20
MAX_INLINE_SNAPSHOT_BYTES = 256
MAX_DISK_BYTES = 64
MAX_PATH_LIST_BYTES = 16 << 20  # unpacked
AS_IT_IS = 0
DELETE = 1
NEW_MODE = 2
PAIR_BYTES = 8
MAX_MARK_PAIRS = 128
