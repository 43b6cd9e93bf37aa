"""Seeded damage to valid input, for the parsers' property tests."""


def mutated(data, rng):
    """`data` with a few bytes replaced, inserted, dropped or doubled."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, length = rng.randint(0, len(data)), rng.randint(0, 3)
        edges = bytes(rng.choices(b"\0\1\x7f\x80\xff/.", k=rng.randint(1, 11)))
        new = rng.choice([b"", edges, edges[:length], rng.randbytes(length), data[at : at + 9]])
        data[at : at + length] = new
    return bytes(data)
