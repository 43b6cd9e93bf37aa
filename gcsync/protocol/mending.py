"""The numbers of protocols/mending.md, which both peers must share."""

MEND = 8
SIFT = 9

MAX_MENDED_LENGTH = 255
MAX_SYNDROMES = 128
REPORTED_PART = 16
MAX_MENDING = 1 << 17
MAX_MEND_BLOCKS = 1 << 18
MAX_CELLS = 1 << 19

WORK_PER_SYNDROME = 64
