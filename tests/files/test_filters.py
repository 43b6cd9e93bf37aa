"""Patterns mean what they mean to git."""

import itertools
import os
import random
import shutil
import subprocess

import pytest

from gcsync.errors import FileError
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FILE
from gcsync.files.listing.filters import Rules, join_patterns, read_patterns
from gcsync.files.listing.scan import Scanner
from tests.support.trees import write

PIECES = ["a", "b", "ab", "*", "*", "?", "/", "/", "/**/", "[ab]", "[!a]", "[a-c]", "\\a", "."]


@pytest.mark.skipif(not shutil.which("git"), reason="git is the oracle.")
def test_random_ignore_files_select_what_git_selects(tmp_path):
    folders = ["", "a/", "ab/", "a/a/", "a/ab/", "ab/a/"]
    files = ["b", "a.b", "ba", "c"]
    write(tmp_path / "t", dict.fromkeys(map("".join, itertools.product(folders, files)), ""))
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    git = ["git", f"--git-dir={tmp_path}/git", f"--work-tree={tmp_path}/t"]
    subprocess.run([*git, "init", "-q"], check=True, env=environment)
    others = [*git, "ls-files", "--others", "--exclude-per-directory=.gcsyncignore"]
    rng = random.Random(0)

    def pattern():
        body = "".join(rng.choices(PIECES, k=rng.randint(1, 3))).replace(
            "**", "*", rng.randrange(2)
        )
        return rng.choice(["", "", "!", "**/", "/"]) + body + rng.choice(["", "", "/", "/**", " "])

    for _ in range(150):
        rules = {f"{f}.gcsyncignore": "\n".join(pattern() for _ in range(3)) for f in folders[:2]}
        write(tmp_path / "t", rules)
        with Tree.at(tmp_path) as tree:
            found = Scanner(tree, [b"t"]).run().listing
        ours = {found.path(i)[2:] for i in range(len(found)) if found.kind(i) == FILE}
        assert ours == set(subprocess.check_output(others, env=environment).split()), rules


@pytest.mark.parametrize(
    ("pattern", "name", "verdict"),
    [
        (b"\\#a", b"#a", True),
        (b"#a", b"#a", None),
        (b"\\!a", b"!a", True),
        (b"a\\ ", b"a ", True),
        (b"[[:digit:]]x", b"7x", True),
        (b"[]]", b"]", True),
        (b"[a", b"[a", None),
        (b"a*", b"a\nb", True),
        (b"caf\xe9", b"caf\xe9", True),
        (b"(a|b)+", b"a", None),
        (b"*\n!a", b"a", False),
    ],
)
def test_a_pattern(pattern, name, verdict):
    assert Rules(pattern).verdict(name, False) is verdict


def test_no_pattern_takes_exponential_work():
    assert Rules(b"*a" * 100 + b"*b").verdict(b"a" * 255, False) is None
    assert Rules(b"**/a/" * 100 + b"b").verdict(b"a/" * 255 + b"c", False) is None


def test_any_bytes_are_patterns():
    rng, verdicts = random.Random(0), set()
    for _ in range(3000):
        lines = bytes(rng.choices(b"[]!^-\\*?/:a \n\0\xff(", k=rng.randint(1, 9)))
        verdicts.add(Rules(lines).verdict(b"a/a", True))
    assert verdicts == {True, False, None}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_pattern_file_reads_the_same_from_any_editor(tmp_path, encoding):
    (tmp_path / "rules").write_bytes("*.o\r\n\r\n# note\r\n \r\ncaf\u00e9/".encode(encoding))
    assert read_patterns(tmp_path / "rules") == ["*.o", "caf\u00e9/"]


def test_a_pattern_in_a_legacy_encoding_matches_both_spellings(tmp_path):
    (tmp_path / "rules").write_bytes(b"caf\xe9*\n!caf\xe9s")
    rules = Rules(join_patterns(read_patterns(tmp_path / "rules")))
    for name in b"caf\xe9", "caf\u00e9".encode():
        assert (rules.verdict(name, False), rules.verdict(name + b"s", False)) == (True, False)


def test_a_pattern_file_that_is_no_text_is_named(tmp_path):
    (tmp_path / "rules").write_bytes(b"\0\0\0")
    with pytest.raises(FileError, match=r"rules.*not text"):
        read_patterns(tmp_path / "rules")
