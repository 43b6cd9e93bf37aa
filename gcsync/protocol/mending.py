"""The numbers of protocols/mending.md, which both peers must share."""

MEND = 8

MAX_MENDED_LENGTH = 255
MAX_SYNDROMES = 128
MAX_MENDING = 1 << 17
MAX_MEND_BLOCKS = 1 << 18

WORK_PER_SYNDROME = 64
