"""Every number that both peers must share is the one that its page of protocols/ gives."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import gcsync.protocol
from gcsync.protocol.versions import Capability

PAGES = Path(__file__).parents[1] / "protocols"
WITHOUT_A_PAGE = {"codec", "varints", "versions"}
MODULES = sorted({m.name for m in pkgutil.iter_modules(gcsync.protocol.__path__)} - WITHOUT_A_PAGE)


@pytest.mark.parametrize("name", MODULES)
def test_the_numbers_of_a_page(name):
    module = importlib.import_module(f"gcsync.protocol.{name}")
    defined = re.findall(r"^([A-Z][A-Z0-9_]*)(?::.*)? = ", Path(module.__file__).read_text(), re.M)
    numbers = {key: getattr(module, key) for key in defined if type(getattr(module, key)) is int}
    rows = re.findall(
        r"^\| `([A-Z0-9_]+)` \| ([\d,]+) \|", (PAGES / f"{name}.md").read_text(), re.M
    )
    assert {key: int(value.replace(",", "")) for key, value in rows} == numbers


def test_the_bits_of_the_capabilities():
    rows = re.findall(r"^\| (\d+) \| `([A-Z_]+)` \|", (PAGES / "channel.md").read_text(), re.M)
    assert {name: 1 << int(bit) for bit, name in rows} == {c.name: c.value for c in Capability}
