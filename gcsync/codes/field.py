"""Arithmetic in GF(2^ell), as far as Vandermonde parities need it.

An element is an integer whose bit i is the coefficient of alpha^i. The moduli are the Conway
polynomials, as in galois, so alpha = x is primitive. There are no logarithm tables, which would
take 2^ell entries.
"""

from typing import TypeAlias

from numpy.typing import NDArray

import gcsync.numpy64 as np
from gcsync.values import value

Words: TypeAlias = NDArray[np.uint64]

# alpha^ell in GF(2^ell), for ell = 1, 2, ...: the Conway polynomial less its leading term.
_REDUCTIONS = (
    0x1, 0x3, 0x3, 0x3, 0x5, 0x1B, 0x3, 0x1D, 0x11, 0x6F, 0x5, 0xEB,
    0x1B, 0xA9, 0x35, 0x2D, 0x9, 0x1403, 0x27, 0x6F3, 0x65, 0x1F61, 0x21, 0x1E6A9,
    0x145, 0x45D3, 0x16AD, 0x20E5, 0x5, 0x328AF, 0x9, 0x8299,
    0x3D49, 0x199F7, 0xCA5, 0xDA6163, 0x3F, 0x4727, 0x9EE5, 0xA5B12B,
    0x9, 0x47141A67, 0x59, 0x10B001B, 0x12D841, 0xB24001, 0x21, 0x2821D89,
    0x55F, 0x380B7755, 0x19241, 0x1EA2C493, 0x47, 0x5EA27A097, 0xE91, 0x244486B1D,
    0x292D7F, 0xA7451DEB, 0x7B, 0x3697464A113D, 0x27, 0x17F3F7043, 0x1C38B1F, 0x247F43CB7,
)  # fmt: skip

MAX_ELL = len(_REDUCTIONS)


@value
class Field:
    """GF(2^ell), for ell from 1 to `MAX_ELL`."""

    ell: int

    @property
    def modulus(self) -> int:
        return 1 << self.ell | _REDUCTIONS[self.ell - 1]

    def multiply(self, a: int, b: int) -> int:
        product, modulus = 0, self.modulus
        while b:
            if b & 1:
                product ^= a
            b >>= 1
            a <<= 1
            if a >> self.ell:
                a ^= modulus
        return product

    def alpha_to(self, exponent: int) -> int:
        power = 1
        for digit in f"{exponent:b}":
            power = self.multiply(self.multiply(power, power), 2 if digit == "1" else 1)
        return power

    def times_alpha(self, elements: Words) -> Words:
        products: Words = elements >> np.uint64(self.ell - 1)
        products *= np.uint64(self.modulus % (1 << 64))
        products ^= elements << np.uint64(1)
        return products

    def scale(self, elements: Words, factor: int) -> Words:
        """Every element times `factor`, a byte at a time through tables of 256 products."""
        products = np.zeros_like(elements)
        for low in range(0, self.ell, 8):
            table = [0]
            for _ in range(min(8, self.ell - low)):
                table += [entry ^ factor for entry in table]
                factor = self.multiply(factor, 2)
            digits = (elements >> np.uint64(low)).astype(np.uint8)
            products ^= np.array(table, np.uint64).take(digits)
        return products

    def geometric(self, first: int, ratio: int, count: int) -> Words:
        """first, first * ratio, first * ratio^2, ...: `count` terms."""
        terms = np.array([first], np.uint64)
        while len(terms) < count:
            terms = np.concatenate([terms, self.scale(terms[: count - len(terms)], ratio)])
            ratio = self.multiply(ratio, ratio)
        return terms
