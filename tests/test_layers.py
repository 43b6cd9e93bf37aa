"""Imports follow the table of packages in docs/architecture.md."""

import ast
import collections
import functools
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "gcsync"


def table():
    """What each package may import, in the order of the rows."""
    section = (ROOT / "docs/architecture.md").read_text().split("## Packages")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", section, re.MULTILINE)
    return {name: set(re.findall(r"`(\w+)`", imports)) for name, imports in rows}


def imported_by(path):
    """The packages of gcsync that a module names."""
    return (name.split(".")[1] for name in names_imported_by(path))


@functools.cache
def names_imported_by(path):
    """The dotted names that a module imports from gcsync, also inside its functions."""
    found = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            found += (f"{node.module}.{alias.name}" for alias in node.names)
    return [name for name in found if name.startswith("gcsync.")]


def test_the_table_has_every_package_and_points_down():
    rows = table()
    assert set(rows) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    order = list(rows)
    for place, name in enumerate(order):
        assert rows[name] <= set(order[place + 1 :]), name


def test_each_package_imports_what_its_row_says():
    rows = table()
    for name, allowed in rows.items():
        found = {each for path in (PACKAGE / name).rglob("*.py") for each in imported_by(path)}
        assert (found & set(rows)) - {name} == allowed, name


def test_the_shared_modules_import_no_package_but_protocol():
    for name in "errors", "settings", "text", "values":
        assert set(imported_by(PACKAGE / f"{name}.py")) & set(table()) <= {"protocol"}, name


def subpackage_of(name):
    """Archives add their messages to the link, and so count as part of `transfer` itself."""
    parts = name.split(".")[1:3]
    is_own = PACKAGE.joinpath(*parts).is_dir() and parts != ["transfer", "archives"]
    return ".".join(parts if is_own else parts[:1])


def test_the_subpackages_of_files_and_transfer_import_in_no_circle():
    imports = collections.defaultdict(set)
    for path in (*(PACKAGE / "files").rglob("*.py"), *(PACKAGE / "transfer").rglob("*.py")):
        own = subpackage_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        imports[own] |= set(map(subpackage_of, names_imported_by(path))) - {own}
    del imports["files"]  # its few modules are shared by all of its subpackages
    order = list(graphlib.TopologicalSorter(imports).static_order())  # which raises on a circle
    assert order.index("transfer.watching") < order.index("transfer.client")


def test_numpy_is_used_as_a_32_bit_python_needs():
    """gcsync/numpy64.py says why, and scripts/32-bit runs the real thing."""
    narrow = re.compile(r"import numpy as np|(?<!np)(?<!tools)\.(repeat|searchsorted|argsort)\(")
    modules = (path for path in PACKAGE.rglob("*.py") if path.name != "numpy64.py")
    assert [path.name for path in modules if narrow.search(path.read_text())] == []
