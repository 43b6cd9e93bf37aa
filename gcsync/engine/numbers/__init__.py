"""Syncs arrays of numbers by guessing each number from the old one.

protocols/arrays.md specifies the exchange, and docs/checkpoints.md explains the method.

- `forms` tells by their content which bytes are numbers.
- `survey` runs before the rounds, and reserves the arrays whose numbers have moved a little.
- `alignment` finds the old version of an array, although no byte of it may be the same, and
  `finding` takes the guess of one region from there.
- `sending` and `receiving` take the place of the stream of literals, where that holds arrays. They
  exchange the `orders` on many `regions` at once, which `cutting` lays out, where `prices` say
  that this pays.

A run without arrays imports only `forms`.
"""
