"""Two real machines that meet in memory, and strings for them to sync."""

import itertools
from dataclasses import dataclass

import numpy as np

from gcsync.engine import (
    ENGINE_MESSAGES,
    MemorySource,
    MemoryTarget,
    Options,
    Receiver,
    Sender,
    Stats,
)
from gcsync.engine.format.messages import Verdict
from gcsync.engine.policy import default_policy
from gcsync.protocol.codec import decode, encode
from gcsync.protocol.engine import WAIT


@dataclass
class Run:
    files: list
    frames: list
    stats: Stats

    @property
    def bytes(self):
        return sum(map(len, self.frames))

    @property
    def passes(self):
        return sum(frame[1] == Verdict.KIND for frame in self.frames)


def converse(sender, receiver, tamper=lambda frame: frame):
    """Run both to their end through encoded frames, and return those."""
    frames, inboxes = [], {sender: [], receiver: []}
    while not (sender.done and receiver.done):
        moved = False
        for machine, peer in (receiver, sender), (sender, receiver):
            if (message := machine.poll()) is not None:
                frames.append(encode(message))
                inboxes[peer].append(tamper(frames[-1]))
                moved = True
            elif inboxes[machine] and not machine.done:
                machine.receive(decode(inboxes[machine].pop(0), ENGINE_MESSAGES))
                moved = True
        if not moved and not (sender.done and receiver.done):
            raise TimeoutError("each side waits for the other")
    return frames


def machines(olds, news, options, seed=0, policy=None, target=None):
    sizes, lengths = list(map(len, news)), list(map(len, olds))
    bases = list(zip(itertools.accumulate(lengths, initial=0), lengths, strict=False))
    target = target or MemoryTarget(sizes)
    sender = Sender(MemorySource(b"".join(news)), sizes, options, seed, policy=policy)
    old = MemorySource(b"".join(olds))
    receiver = Receiver(
        old,
        sizes,
        bases[: len(news)],
        target,
        seed,
        options.unit,
        capabilities=options.capabilities,
    )
    return sender, receiver, target


def sync_files(olds, news, seed=0, policy=None, target=None, **options):
    """Each old file is the base of the new one at its place; further old ones are spares."""
    sender, receiver, target = machines(olds, news, Options(**options), seed, policy, target)
    frames = converse(sender, receiver)
    assert sender.stats == receiver.stats
    return Run([bytes(file) for file in target.files], frames, sender.stats)


def sync(old, new, **settings):
    run = sync_files([old], [new], **settings)
    assert run.files == [new]
    return run


class ShortHashes:
    """The default policy, with every hash cut down to a few bits."""

    def __init__(self, options, width):
        self._policy, self._width = default_policy(options), width

    def plan(self, rounds):
        plan = self._policy.plan(rounds)
        plan.width[:] = np.where(plan.kind == WAIT, 0, np.minimum(plan.width, self._width))
        return plan


def some_text(rng, size):
    """Random bytes, a small alphabet, lines of words, runs or a short period."""
    kind = rng.randrange(5)
    if kind == 0:
        return rng.randbytes(size)
    if kind == 1:
        return bytes(rng.choices(b"ACGT", k=size))
    if kind == 2:
        return prose(rng, size)
    if kind == 3:
        runs = (rng.randbytes(1) * rng.choice([1, 1, 9, 700]) for _ in range(size // 100 + 1))
        return b"".join(runs)[:size]
    return (rng.randbytes(rng.randint(1, 40)) * size)[:size]


def prose(rng, size):
    words = [bytes(rng.choices(b"etaoinshrdlu", k=rng.randint(2, 9))) for _ in range(500)]
    return b" ".join(rng.choices([*words, *[b"\n"] * 50], k=size // 3))[:size]


def edited(rng, text, edits):
    """Insertions, deletions, replacements, moves and copies, from one byte to a third of it."""
    for _ in range(edits):
        length = rng.choice([1, 1, 1, 2, 7, 60, 900, len(text) // 3])
        at = rng.choice([0, len(text), *(rng.randint(0, len(text)) for _ in range(8))])
        kind, piece = rng.randrange(5), text[at : at + length]
        if kind in (0, 2, 3):
            text = text[:at] + text[at + length :]
        if kind in (3, 4):
            at = rng.randint(0, len(text))
        if kind:
            text = text[:at] + (piece if kind > 2 else some_text(rng, length)) + text[at:]
    return text


def with_byte_edits(rng, text, edits):
    text = bytearray(text)
    for _ in range(edits):
        at, (lost, gained) = rng.randrange(len(text)), rng.choice([(1, 0), (0, 1), (1, 1)])
        text[at : at + lost] = rng.randbytes(gained)
    return bytes(text)


def slipped(rng, data, deletions, insertions=0, flips=0):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    bits[rng.sample(range(len(bits)), flips)] ^= 1
    bits = np.delete(bits, rng.sample(range(len(bits)), deletions))
    places = rng.choices(range(len(bits) + 1), k=insertions)
    return np.packbits(np.insert(bits, places, rng.choices([0, 1], k=insertions))).tobytes()


def mixed_pair(rng, size):
    """Pages of zeros, noise and text; then many are edited, rewritten, cleared or moved."""
    words, page = prose(rng, 1 << 18), 4096
    pages = []
    while len(pages) < size // page:
        kind = rng.randrange(3)
        for _ in range(rng.choice([1, 1, 2, 5, 40])):
            at = rng.randrange(len(words) - page)
            pages.append((bytes(page), rng.randbytes(page), words[at : at + page])[kind])
    old = b"".join(pages)
    for at in rng.sample(range(len(pages)), len(pages) // 4):
        rewritten = rng.choice([bytes(page), rng.randbytes(page)])
        pages[at] = rng.choice([rewritten, *[with_byte_edits(rng, pages[at], 2)] * 3])
    for _ in range(len(pages) // 100):
        at, count, to = rng.randrange(len(pages)), rng.choice([1, 8, 60]), rng.randrange(len(pages))
        moved, pages[at : at + count] = pages[at : at + count], []
        pages[to:to] = moved
    return old, b"".join(pages)
