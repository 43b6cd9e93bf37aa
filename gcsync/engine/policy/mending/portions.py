"""Which blocks get syndromes in a round, and how many."""

import zstandard

import gcsync.numpy64 as np
from gcsync.engine.arrays import Flags, Floats, Ints
from gcsync.engine.policy.mending.needs import LITERAL_BITS, RUNGS, SyndromeNeeds, rungs
from gcsync.engine.steps.mending.mend import Mend
from gcsync.engine.steps.mending.pending import Blocks
from gcsync.engine.strings.text import Text

LENGTHS = (64, 150)  # short, middling and long blocks
TYPICAL_LENGTHS = (40, 105, 220)
SITUATIONS = 2 * 2 * (len(LENGTHS) + 1)
FIRST_COUNT = 4  # the syndromes that a block is taken to start with, until some have
BLOCK_BITS = 15  # besides those: its flags, its share of a hash, and its time
PROVEN = 4  # mended blocks, after which a situation's odds are believed
PROBE_SHARE = 0.6  # of a block's price as a literal
LONGEST_PROBE = 20

# The receiver learns only from blocks that are mended. So of those that fail, a few go on faster
# and further than they are worth, to open up a region in which every block is hard at first.
SCOUTS = 32  # one block in so many
SCOUT_RUNGS = 3
LAST_SCOUT_RUNG = int(np.searchsorted(RUNGS, 62))
SCOUTED_AFTER = 100  # mended blocks of their situation

PRICED_TOGETHER = 10  # blocks are compressed, and their price stands for so many:
PRICED_ALIKE = 50
STREAM_OVER_SAMPLE = 0.65


def situations(drift: Ints, ends: Ints, block_length: Ints) -> Ints:
    """Blocks of one situation are taken to need alike."""
    found: Ints = 4 * np.searchsorted(LENGTHS, block_length) + 2 * (drift != 0) + (ends == 2)
    return found


def is_level(situation: Ints) -> Flags:
    flags: Flags = situation & 2 == 0
    return flags


def literal_classes(bits: Floats) -> Ints:
    return np.minimum(np.searchsorted(LITERAL_BITS, bits * 0.88), len(LITERAL_BITS) - 1)


class Portions:
    """What the sender has seen of each situation of blocks, and the syndromes it gives them."""

    def __init__(self) -> None:
        self.needs = SyndromeNeeds(np.repeat(TYPICAL_LENGTHS, 4))
        self.tried, self.mended = np.zeros((2, SITUATIONS), np.int64)
        """Blocks so far, by situation."""
        self.clean_bits = 8.0 * FIRST_COUNT + BLOCK_BITS
        """What a block costs at least, as blocks are started now."""
        self.balance = 0.0
        """The bits saved so far, less the syndromes that finished blocks needed or wasted."""
        self._steps: Ints
        self.gains: Floats
        self.quotas: Ints
        """By situation, the blocks that may be started in this round."""
        self.probing: Flags
        """The situations in which those only try how blocks fare."""
        self.declined: Ints
        """The blocks of the latest step that were not worth starting."""
        self.situations: Ints
        """Of the segments that are ordered, by their starts."""

    def learn(self, step: Mend) -> None:
        asked = np.flatnonzero(step.asked > step.before)
        situation, literal = np.divmod(step.blocks.group[asked], len(LITERAL_BITS))
        hit, now, need = step.hit[asked], rungs(step.asked[asked]), rungs(step.needed[asked])
        self.needs.record(situation, rungs(step.before[asked]), now, hit, need)
        self.tried += np.bincount(situation[step.before[asked] == 0], minlength=SITUATIONS)
        self.mended += np.bincount(situation[hit], minlength=SITUATIONS)
        told = need > 0
        self.needs.record_damage(situation[told], need[told], step.damage[asked[told]])
        need[~told] = now[~told]
        saved = self.needs.otherwise()[situation, literal, need][hit].sum()
        self.balance += float(saved) - 8 * int(
            RUNGS[need[hit]].sum() + step.before[step.given_up].sum()
        )

    def forget(self, chosen: Flags) -> None:
        """Treat these situations as if no block of them had been tried."""
        self.tried[chosen] = self.mended[chosen] = 0
        self.needs.forget(chosen)

    def schedule(self, microsecond: float, round_bits: float) -> None:
        self._steps, self.gains = self.needs.schedule(microsecond, round_bits)

    def gain_of(self, pending: Blocks) -> float:
        """The bits that going on with these should save."""
        gains = self.gains.reshape(-1, len(RUNGS))[pending.group, rungs(pending.count)]
        return float(gains[~pending.decoded].sum())

    def choose(self, step: Mend) -> Ints:
        blocks, untried = step.blocks, np.flatnonzero(step.before == 0)
        situation = self.situations[step.owner[untried]]
        started = _spread(situation, self.quotas)
        situation, new = situation[started], untried[started]
        bits = _literal_bits(step.side.text, blocks.start[new], blocks.length[new])
        blocks.group[new] = situation * len(LITERAL_BITS) + literal_classes(bits)
        rung = rungs(step.before)
        counts = RUNGS[self._steps.reshape(-1, len(RUNGS))[blocks.group, rung]]
        scouts = (step.before > 0) & (rung < LAST_SCOUT_RUNG) & (blocks.start // 64 % SCOUTS == 0)
        scouts &= self.mended[blocks.group // len(LITERAL_BITS)] > SCOUTED_AFTER
        counts[scouts] = RUNGS[np.minimum(rung[scouts] + SCOUT_RUNGS, LAST_SCOUT_RUNG)]
        # A probe that fails gets one more try, with as many syndromes as could still pay.
        its_situation, literal = np.divmod(blocks.group, len(LITERAL_BITS))
        generous = RUNGS[np.searchsorted(RUNGS, PROBE_SHARE * LITERAL_BITS / 8, "right") - 1][
            literal
        ]
        again = (
            (self.mended[its_situation] < PROVEN)
            & (step.before > 0)
            & (2 * step.before <= generous)
        )
        counts[again] = generous[again]
        probes = self.probing[situation]
        counts[new[probes]] = np.clip(generous[new[probes]], RUNGS[1], LONGEST_PROBE)
        counts[untried[~started]] = 0
        counts = np.minimum(counts, RUNGS[np.searchsorted(RUNGS, step.most, "right") - 1])
        regular = counts[new[~probes]]
        if regular.any():
            self.clean_bits = 8 * float(regular[regular > 0].mean()) + BLOCK_BITS
        self.declined = new[counts[new] == 0]
        return counts


def _spread(situation: Ints, quotas: Ints) -> Flags:
    """So many of each situation, evenly spaced."""
    chosen, counts = np.zeros(len(situation), np.bool_), np.bincount(situation)
    for one in np.flatnonzero(counts).tolist():
        many = min(int(quotas[one]), int(counts[one]))
        ranks = (2 * np.arange(many) + 1) * counts[one] // max(2 * many, 1)
        chosen[np.flatnonzero(situation == one)[ranks]] = True
    return chosen


def _literal_bits(text: Text, starts: Ints, lengths: Ints) -> Floats:
    """What each block would take as a literal, judged by compressing it with its neighbours."""
    priced = np.flatnonzero(np.arange(len(starts)) % PRICED_ALIKE < PRICED_TOGETHER)
    views, compressor = text.views(starts[priced], lengths[priced]), zstandard.ZstdCompressor(1)
    samples = (
        b"".join(views[at : at + PRICED_TOGETHER]) for at in range(0, len(views), PRICED_TOGETHER)
    )
    ratios = np.minimum([len(compressor.compress(sample)) / len(sample) for sample in samples], 1)
    prices = 8 * ratios * (STREAM_OVER_SAMPLE + (1 - STREAM_OVER_SAMPLE) * ratios**2)
    bits: Floats = np.repeat(prices, PRICED_ALIKE)[: len(lengths)] * lengths
    return bits
