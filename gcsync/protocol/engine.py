"""The numbers of the engine that both peers must share.

None may be tuned: a peer with another value misreads a round, or refuses one that is valid.
protocols/engine.md says how each is used, and ends in a table that a test holds this module to.
"""

# The kinds of order: which step a round takes on a segment.
WAIT = 0
CHECK = 1
CONFIRM = 2
NEAR = 3
FAR = 4
VT = 5
GC = 6
PARITY = 7

# The bits of an order's `mode`. Each means something to one step only.
FINAL = 1  # CHECK: a match settles the block
FIRM_ONLY = 2  # CHECK: try no hint that is not firm
BETWEEN = 1  # NEAR: search every shift between the hints
UNIQUE = 2  # NEAR: more than one match counts as none
NO_CUT = 4  # NEAR: a missed anchor does not cut the segment
MIXED = 1  # GC on bits: the edits may be of any kinds

# The states of a segment.
FRESH = 0  # not yet tested at its hints
DIFFERS = 1  # holds an edit
UNCODED = 2  # holds more edits than the code that was tried can repair
AMBIGUOUS = 3  # the parities so far are too few, and more may follow
LIKELY = 4  # passed a short check
SETTLED = 5  # the receiver has it

# The table and its agenda.
MAX_MISSES = 3  # a segment's count of misses stops here
SORTED_BYTE_DRIFTS = 3  # greater drifts count as equal when the agenda is sorted
SORTED_BIT_DRIFTS = 1 << 20

# The greatest value of each field of an order.
MAX_WIDTH = 56  # so that a value at any bit offset lies within eight bytes
MAX_AMOUNT = 4096
MAX_LEAST = 1 << 48
MAX_SPAN = 4096
MAX_REACH = 48
MAX_MODE = 7

# How a round is written.
MENU_SIZE = 62  # the earlier orders that can be named by their place
MAX_NUMBER_BITS = 52
MAX_PLAIN_FLAGS = 6  # so few flags always take a bit each
RICE_BITS_PER_ITEM = 8  # the quotients of a Rice list take at most this for each item,
RICE_SPARE_BITS = 64  # and this besides

# Anchors.
SIEVE_SAMPLES = 16  # the bytes of an anchor that its sieve adds up
SIEVE_MULTIPLIERS = (3, 7, 11, 19)  # each is 3 modulo 4, so a run of one byte is never a landmark
MIN_BIT_SPAN = 8
MAX_FAR_WIDTH = 40
MAX_LANDMARKS = 1 << 20  # that the old string is expected to have

# Repairs.
MAX_VT_LENGTH = 1 << 21
MAX_BYTE_GC_LENGTH = (1 << 16) - 1
BYTE_GC_DELTA = 2
MAX_BIT_GC_DELTA = 8
MAX_EXTRA_PARITIES = 8
MAX_GC_ENTRIES = 1 << 24  # that the decoder of bits holds at once
MAX_GC_SEARCH = 1 << 27  # the entries that it sorts in all
GC_ENTRIES_PER_EDIT = 1 << 12  # its fixed cost for each edit of each pattern

# Literals.
LITERALS_PER_MESSAGE = 1 << 20
MAX_DICTIONARY = 24 << 20
MAX_ZSTD_WINDOW = 32 << 20
MAX_XZ_WINDOW = 8 << 20

# What a run, a pass and a round may hold.
MAX_SIZE = 1 << 48  # both strings are shorter, in symbols
MAX_SLOWNESS = 64  # that a side may state of itself
MAX_PASSES = 4
MAX_ROUNDS = 200  # for each slice
MIN_SLICE = 1 << 20  # in bytes, but for the last
MAX_SEGMENTS = 1 << 19
MAX_RUNS = 1 << 13  # of equal orders, in one round
MAX_BLOCKS = 1 << 19
MAX_ANCHORS = 1 << 18  # of one step
MAX_REPAIRS = 1 << 16  # of one step

# The work that a sender may ask of a receiver. A unit is about the time to search one place.
WORK_PER_PASS = 1 << 32
WORK_PER_SYMBOL = 512  # allowed besides, for each symbol of the shorter string
WORK_PER_SEGMENT = 256  # of the table, in each round
WORK_PER_TEST = 256
HASHED_PER_WORK = 8  # the symbols that XXH3 takes in one unit
WORK_PER_ANCHOR_SYMBOL = 4
MAX_WORK_PER_PLACE = 16
WORK_PER_INDEXED_SYMBOL = 2
WORK_PER_LANDMARK = 64
WORK_PER_REPAIR = 1 << 13
WORK_PER_VT_BIT = 2
WORK_PER_GC_BYTE = 64
WORK_PER_GC_ENTRY = 4
