"""docs/codes.md says what the library does."""

import doctest
import re
from pathlib import Path

from gcsync.codes import affordable

MANUAL = Path(__file__).parents[2] / "docs/codes.md"
TEXT = MANUAL.read_text(encoding="utf-8")


def test_the_examples_run(galois_field):
    galois_field(4)  # the field of the textbook example, uncompiled
    failed, attempted = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert (failed, attempted) == (0, TEXT.count("\n>>> "))


def test_the_bound_is_where_the_table_says():
    section = TEXT.split("## The work bound\n")[1].split("\n#")[0].replace(",", "")
    rows = re.findall(r"^\| (\d+) \| (\d+) \| (\d+) \|$", section, re.MULTILINE)
    assert rows
    for delta, *lengths in (map(int, row) for row in rows):
        for mixed, longest in zip((False, True), lengths, strict=True):
            assert affordable(longest, delta, mixed=mixed)
            assert not affordable(longest + 1, delta, mixed=mixed)
