"""Imports follow the table of packages in docs/architecture.md."""

import ast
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
    """The packages of gcsync that a module names, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in getattr(node, "names", []) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{name}" for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("gcsync."))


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
    for name in "errors", "settings", "text":
        assert set(imported_by(PACKAGE / f"{name}.py")) & set(table()) <= {"protocol"}, name
