"""Syncs arrays of numbers by guessing each number from the old one.

docs/checkpoints.md explains the method, and protocols/arrays.md specifies the exchange.

- `forms` tells by their content which bytes are numbers. A run without arrays imports only this.
- `survey` runs before the rounds, and reserves the arrays whose numbers have moved a little.
- `cutting` cuts what the rounds have left into `regions`.
- `sending` and `receiving` exchange the `orders` for many regions at once, among the literals.
- `plans` chooses each region's orders, by `prices`.
- `alignment` locates the old version of an array, of which no byte need be the same, and `finding`
  takes the guess of one region from there.
"""
