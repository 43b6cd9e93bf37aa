"""Filter rules that depend on the tree, and long lists of patterns."""

import os
import random

import pytest

from gcsync.files.listing.filters import RsyncRules, Rules, join_filters
from gcsync.files.listing.filters.rsync_patterns import RsyncPattern
from tests.rsync.conftest import HELD_DELETING_FAR_END
from tests.support.trees import names, write


def test_a_merge_file_counts_from_its_folder_down(rsync, tmp_path):
    rules = {".rsync-filter": "- *.o\n", "a/.rsync-filter": "+ keep.o\n- /x\n"}
    files = dict.fromkeys(["keep.o", "x", "a/keep.o", "a/b.o", "a/x", "a/b/x"], "")
    write(tmp_path / "src", rules | files)
    rsync("-aFF src/ dst")
    assert names(tmp_path / "dst") == ["a", "a/b", "a/b/x", "a/keep.o", "x"]


@pytest.mark.parametrize(("when", "left"), [("during", []), ("after", ["sub/own.o"])])
def test_a_merge_file_that_has_just_arrived_protects_with_delete_after(rsync, tmp_path, when, left):
    write(tmp_path, {"src/.rsync-filter": "- *.o\n", "dst/sub/own.o": "", "dst/sub/stale": ""})
    rsync(f"-aF --delete-{when} src/ dst")
    assert names(tmp_path / "dst") == [".rsync-filter", *["sub"] * bool(left), *left]


def test_a_faulty_merge_file_sends_and_deletes_nothing_below_it(rsync, tmp_path):
    write(tmp_path, {"src/a/.rsync-filter": "secret\n", "src/a/secret": "", "dst/a/old": ""})
    assert "secret" not in rsync("-aF --delete src/ dst", code=23).err
    assert names(tmp_path / "dst") == ["a", "a/old"]
    write(tmp_path, {"empty": None, "dst/.rsync-filter": "old\n"})
    assert "no filter rule" in rsync("-aF --delete empty/ dst", code=23).err
    assert names(tmp_path / "dst") == [".rsync-filter", "a", "a/old"]


def test_a_server_reads_no_merge_file_outside_its_folder(rsync, tmp_path):
    write(tmp_path, {"src": None, "outside": "- old\n", "served/old": ""})
    write(tmp_path, {"served/.rules": ". ../outside\n"})
    output = rsync("-r --delete -f ': .rules' src/ far:", *HELD_DELETING_FAR_END, code=23)
    assert "No such file" in output.err


def test_an_absolute_rule_keeps_a_backup_out_of_itself(rsync, tmp_path):
    write(tmp_path, {"src/f": "", "src/snaps/old": "", "src/a/snaps": ""})
    rsync(f"-a --filter=-/_{tmp_path}/src/snaps src/ dst")
    assert names(tmp_path / "dst") == ["a", "a/snaps", "f"]


def test_cvs_rules_come_from_three_places(rsync, tmp_path, monkeypatch):
    monkeypatch.setenv("CVSIGNORE", "*.junk")
    files = dict.fromkeys(["a.o", "a.junk", "a.c", "b", "sub/b"], "")
    write(tmp_path / "src", files | {".cvsignore": "b c"})
    rsync("-aC src/ dst")
    assert names(tmp_path / "dst") == [".cvsignore", "a.c", "sub", "sub/b"]


def test_an_excluded_attribute_is_neither_copied_nor_removed(rsync, tmp_path):
    write(tmp_path, {"src/f": "", "dst/f": ""})
    try:
        for path, name in ("src/f", "user.a"), ("src/f", "user.own1"), ("dst/f", "user.own2"):
            os.setxattr(path, name, b"1")
    except (OSError, AttributeError):
        pytest.skip("The disk has no extended attributes.")
    rsync("-aX --size-only -f '-x user.own*' src/ dst")
    assert sorted(os.listxattr("dst/f")) == ["user.a", "user.own2"]


def test_a_rule_can_put_backups_at_risk_but_not_a_new_one(rsync, tmp_path):
    write(tmp_path, {"src/f": "newest", "dst/f": "new", "dst/f~": "old", "dst/g~": "old"})
    rsync("-ab --delete -f 'R *~' src/ dst")
    assert names(tmp_path / "dst") == ["f", "f~"]
    assert (tmp_path / "dst/f~").read_text() == "new"


def test_a_long_list_decides_as_its_patterns_do_one_by_one():
    rng = random.Random(1)

    def text(parts, most):
        return "".join(rng.choices(parts, k=rng.randint(1, most))).strip("/") or "a"

    words = ["a", "b", "ab", "x12", ".o", "long-name", "/"]
    patterns = [text([*words * 3, "*", "?", "**", "[ab]"], 5) + "b" for _ in range(300)]
    rsync_rules = RsyncRules(join_filters(f"- {pattern}" for pattern in patterns))
    git_rules = Rules("\n".join(patterns).encode())
    alone = [(RsyncPattern(it.encode()), Rules(it.encode())) for it in patterns]
    verdicts = set()
    for path in (text(words, 5).encode() for _ in range(150)):
        verdicts.add(hidden := rsync_rules.hides(path, False))
        assert hidden == any(one.matches(path, False) for one, _ in alone)
        assert bool(git_rules.verdict(path, False)) == any(r.verdict(path, False) for _, r in alone)
    assert verdicts == {True, False}
