"""The numbers of protocols/arrays.md, which both peers must share."""

RESERVED = 6  # the state of a segment that the rounds leave to the regions

# The survey.
SPOT_NUMBERS = 128
MAX_SURVEYS = 2
MAX_SPOTS = 1 << 17  # in one survey,
BYTES_PER_SPOT = 1 << 13  # and at most one for so many bytes of the new string
MAX_RESERVED = 1 << 16

# The kinds of order.
OPEN = 0
SAMPLE = 1
CELLS = 2
LOCATE = 3
PLAIN = 4
BEGIN = 5
PARITIES = 6
RANKS = 7

MIN_REGION_BYTES = 4096
MAX_REGION_BYTES = 2 << 20
MAX_AHEAD_BYTES = 48 << 20
MAX_AHEAD_PIECES = 1024
MAX_ORDERS = 64  # for one region
PROBES = 64
PROBE_NUMBERS = 64
MIN_CELL_NUMBERS = 256
LOCATED_NUMBERS = 1024  # in a cell of LOCATE
CHECK_BYTES = 4
PART_BLOCKS = 32
MAX_BLOCK_SYNDROMES = 96
MAX_FURTHER_PASSES = 3
