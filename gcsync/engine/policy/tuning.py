"""The tuned numbers of the policies, each with its unit and its reason.

None is on the wire, so any may change. Judge a change by the bytes and the CPU time of all the
benchmark's pairs together, over several seeds. A number that is called *fitted* was set that way,
and has no deeper reason. Times are for both sides together, in numpy, on a recent server.
Mending, which has a model of its own, keeps its numbers in `mending/`.
"""

# What work costs

ROUND_MICROSECONDS = 2000  # numpy's fixed costs, however small the round
SEGMENT_MICROSECONDS = 1  # to sort, copy and weigh a row of the table, in each round
CHECK_MICROSECONDS = 2  # to call the hash function
ANCHOR_MICROSECONDS = 4  # to take an anchor, and try it at the hints
HASH_MICROSECONDS = 0.0004  # to read and hash a byte
SEARCH_MICROSECONDS = 0.003  # for each place in a window
SIEVE_MICROSECONDS = 0.001  # for each byte that is indexed,
LANDMARK_MICROSECONDS = 0.064  # and each landmark among them
VT_MICROSECONDS = 60  # to encode and decode one short segment
GC_MICROSECONDS = 400
CODED_BYTE_MICROSECONDS = 0.012  # besides, for each byte of the segment
LITERAL_MICROSECONDS = 0.004  # to compress and expand a byte at a quick level
WITH_KERNEL = 0.4  # the share of these times that tests take in the kernel; rounds take as long

# What a round costs

EMPTY_ROUND_BITS = 500  # the framing of two messages, and a few orders
SHORTEST_WAIT_SECONDS = 0.005  # so much of a measured round trip is the handshake's own work
LONGEST_WAIT_SECONDS = 0.032  # pricing a wait any higher makes rounds wider, but hardly fewer
WORTH_A_WAIT = 0.15  # a round that saves this share of the literals is run however long it takes
FAST_LINK_MEGABITS = 2  # a link's estimate is no surer than a factor of two
VENTURED_SHARE = 0.1  # of the literals' time: so much may go into a search that has saved nothing
PROMISING_SHARE = 0.5  # and so much while its anchors find new shifts,
PROMISING_ANCHORS = 0.25  # at this rate: cutting in four leaves one new shift for every four
ROUNDS_FORESEEN = 3  # a search is begun on the allowance only if it has room for so many like it

# What a literal costs

SAMPLE_WINDOWS = 16  # spread over the open segments, and compressed as one in about a millisecond
SAMPLE_WINDOW_BYTES = 8192
STREAM_OVER_SAMPLE = 0.65  # the real stream has a dictionary, more history and a higher level
LEAST_PRICE = 0.03  # bits a byte: keeps blocks finite where the sample is one repeat
LONG_SEGMENT_BYTES = 1 << 16  # a sample says little about so long a segment,
LEAST_LONG_PRICE = 0.25  # so its bytes are taken to cost at least so many bits

# How hard literals are compressed

LEVEL_MICROSECONDS = {3: 0.005, 6: 0.017, 9: 0.03, 19: 0.35}  # for a byte, by the level of zstd
# The level for a link of up to so many Mbit/s. At each bound the next level's saving on the wire
# equals half its further work, for content that shrinks to a third: the other half overlaps with
# sending. The last level only stores, but for long repeats.
LEVELS = ((13, 9), (40, 6), (250, 3), (4000, 1), (float("inf"), -1000))

# How segments are cut

FAN = 3  # e pieces find an edit in the fewest tests
TIMELY_FAN = 4  # where time counts: a fifth fewer rounds for 6% more tests
EDGE_FAN = 2  # only the outer blocks are tried, so this is a binary search
WIDENING = 3.0  # fitted; see `Offers._ceiling`
FIRST_FAN = 16  # for a lone file of unchanged size, a few more hashes save a round
FIRST_BLOCK_BYTES = 4096
CHECKS_PER_BLOCK = 3  # the shortest block is worth so many checks, which is what finds it
SHORTEST_BLOCK_BYTES = 8  # fitted: shorter blocks lose more to false matches than they save
CHECKS_PER_LONGEST_BLOCK = 16  # the longest takes as long to hash as so many cost, or twice that

# Checks

CHECK_BITS = 12  # a short hash, its answer and its share of a confirmation
WHOLE_ODDS = 0.35  # below these odds, a check of the whole only delays the check of its blocks
FIRM_ODDS = 0.05  # for each firm end: a match goes on past a pin, however it fared so far
ALIGNED_ODDS = 0.15  # fitted: from these odds on, blocks between two pins are preferred to anchors
UNPINNED_ODDS = 0.25  # fitted: the same for blocks of any segment without drift
STALE_ODDS = 0.2  # anchors that find new shifts more rarely give way to checks, which are quicker

# The widths of hashes

SHORT_WIDTH = 6  # bits: a false match costs about 64 bits to undo
SAFE_WIDTH = 10  # bits: a round lets a collision through to the digest once in 2^this times
SAFE_ROUNDS = 24  # a bit more each time the rounds double from here, since their risks add up
WIDTH_STEP = 3  # bits: widths are rounded to this, so that the same orders come up again
CONFIRMED_TOGETHER = 8  # likely segments, of which about one in fifty is wrong
LONGEST_UNCONFIRMED = 1 << 16  # bytes: hashing more a second time costs more than a wide hash
GC_OWN_CHECK_BITS = 6  # the decoder's spare parity checks this much itself

# Anchors

ANCHOR_INFORMATION = 64  # an anchor's text should be worth so many bits, or it occurs anywhere
SHORTEST_SPAN = 32  # bytes; fitted
FAR_SPAN = 48  # bytes; fitted, and longer since the whole old string may hold a repeat
ANCHOR_YIELD = 0.6  # fitted: the share of a piece that a found anchor goes on to settle
SETTLING_CHECKS = 3.3  # and the checks that this takes
FALSE_PIN_BITS = 100  # the vain tests that follow an anchor found by chance
ANCHOR_ANSWER_BITS = 3  # its flag, and a shift that is mostly the one before
FAR_MARGIN = 6  # bits, so that one in 64 of the absent anchors is found by chance
FAR_SHIFT_BITS = 20  # to tell where a far anchor was found
SEARCH_ROUNDS = 16  # a round may search for as long as so many empty rounds cost
MOST_SEARCHED = 1 << 25  # places in a round: a tenth of a second
SEARCH_SHARE = 0.25  # of what an anchor is expected to save, so much may go into searching for it

# Codes

LONGEST_CODED = 1 << 15  # bytes: a longer segment seldom holds just two edits, and decodes slowly
LONGEST_VT = 1 << 19  # bytes, where the next number says that a drift of 1 is one edit
LONE_EDIT_ODDS = 0.65  # fitted: if anchors find new shifts more rarely, edits are few
NARROWING_CHECKS = 2.7  # e checks narrow an edit down by a factor of e
BLOCKS_LOST = 1.5  # the shortest blocks that then go as literals, since an edit may straddle two
TRIALS = 12  # of a code in one round, before it has succeeded
TRIALS_PER_SUCCESS = 20  # fitted
PROVING_REPAIRS = 3  # after so many, a code's odds are believed
FREE_REPAIRS = 600  # a quarter of a second: so many need not pay for their time,
BYTES_PER_REPAIR = 1 << 16  # and one more for so many bytes
SEGMENTS_PER_REPAIR = 5  # among more than so many for each, those repairs make no difference
MOST_EXTRA_PARITIES = 4  # a segment that is still ambiguous is a repeat, which no parity resolves

# Runs of one byte

SHORTEST_RUN = 256  # bytes: a shorter one is seldom a whole segment
SHORTEST_CHECKED_RUN = 1 << 13  # bytes: a shorter one compresses to less than its hash
RUN_WIDTH = 20  # bits: a run nearly always matches, so its hash is final
RUN_PRICE = 0.002  # bits for each byte as a literal, with the time that it takes

# Learning from the answers

FROM_LONGER = 0.25  # fitted: what a test says about those of half its length
FROM_SHORTER = 0.05  # fitted: and about those of twice its length
GROWTH = 1.3  # fitted: how much better the odds of a check or a code are at half the length
HINT_WORTH = 0.5  # an anchor found at a hint tells less than one that finds a new shift
COVERED_SHIFTS = 0.97  # the share of new shifts that a window should still have held
IMAGINED_FINDS = 0.5  # when there have been none, so that odds fall with the tries but not to 0
OPTIMISM = 2  # the next anchors may do so many times better than all before
CHANCE_SIGMAS = 1.5  # by so many deviations must finds pass those expected by chance

# Memory

MOST_TESTS = 1 << 17  # in a round
MOST_REPAIRS = 1 << 13  # in a round
MOST_SEGMENTS = 3 << 17  # each takes about 500 bytes at the peak of a round
LEAST_ROOM = MOST_SEGMENTS >> 4  # with less, a round over so large a table settles too little
MANY_OPEN_SEGMENTS = 3 << 13  # a slice starts with a third of this: enough to outweigh a round
BYTES_PER_SEGMENT = 64  # what a crowded table is cut down to, counting the tests of a round

# The policy for bits, in which lengths are bits too

BIT_CHECK_WIDTH = 18  # a run of some hundred tests collides about once in a thousand
BIT_MARGIN = 8  # an anchor is found by chance once in 256 windows
BIT_SHORTEST_PIECE = 128  # a few times what it takes to split it and check it
BIT_FAN = 4  # the fewest pieces of a cut; with more drift, about one for each slip,
BIT_MOST_PIECES = 64  # up to this
BIT_MOST_SLIPS = 16  # after the first cut, a greater drift is more likely one lost or added stretch
BIT_REACH = 4  # slips both ways take the shift a little past the hints; each miss looks further
BIT_WIDEST_BETWEEN = 1 << 12  # past this drift, only the shifts near each hint are searched
BIT_DEAREST_REPAIR = 1 << 24  # in units of work: about a twentieth of a second
BIT_MOST_TESTS = 1 << 13  # in a round, since each repair is decoded by itself
