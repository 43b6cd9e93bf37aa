"""Examples 1 to 3 of the paper: k = 16, delta = 1, in GF(16) with alpha^4 = alpha + 1."""

import pytest

from gcsync.codes import DecodingFailure, GCCode
from tests.support.bit_strings import bits, text, texts

ALPHA = [1, 2, 4, 8, 3, 6, 12, 11, 5, 10, 7, 14, 15, 13, 9]
CODE = GCCode(16, 1)
MESSAGE = bits("1110 0000 1101 0001")


def test_example_1_encoding(textbook):
    assert (CODE.c, CODE.ell) == (2, 4)
    assert CODE.parities(MESSAGE) == textbook(CODE).parities(MESSAGE) == [ALPHA[1], ALPHA[10]]
    assert text(CODE.encode(MESSAGE)) == text(MESSAGE) + "00001100" + "00111111"


def test_example_2_successful_decoding(textbook):
    y, parities = bits("1110 0000 1101 001"), [ALPHA[1], ALPHA[10]]
    cases = list(textbook(CODE).cases(y, parities))

    assert cases[0].symbols == (ALPHA[13], 0, ALPHA[5], ALPHA[14])
    assert cases[1].symbols[1] == ALPHA[4]
    assert text(cases[2].message) == "1110000001011001"
    # Case 1 fails the parity, as the paper computes; its summary sentence swaps the criteria.
    assert [(case.criterion_1, case.criterion_2) for case in cases] == [
        (False, True),
        (True, False),
        (False, False),
        (True, True),
    ]
    assert text(cases[3].message) == text(CODE.repair(y, parities)) == text(MESSAGE)


def test_example_3_decoding_failure(textbook):
    u, y = bits("1101 0000 1000 0101"), bits("1101 0000 1000 001")
    parities = CODE.parities(u)
    assert parities == [0, ALPHA[8]]

    possible = [case for case in textbook(CODE).cases(y, parities) if case.possible]
    assert [(case.guess, case.symbols) for case in possible] == [
        ((0,), (ALPHA[13], ALPHA[3], ALPHA[2], 1)),
        ((1,), (ALPHA[13], ALPHA[3], ALPHA[2], 1)),  # the same string: its run spans two blocks
        ((3,), (ALPHA[13], 0, ALPHA[3], ALPHA[8])),
    ]
    assert texts(CODE.candidates(y, parities)) == [text(u), "1101100001000001"]
    with pytest.raises(DecodingFailure) as failure:
        CODE.repair(y, parities)
    assert failure.value.ambiguous

    assert text(CODE.repair(y, [*parities, CODE.parity(u, 2)])) == text(u)
