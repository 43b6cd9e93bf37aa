"""A pattern does what its writer meant, or is refused with the cause."""

import codecs
import os

import pytest

from gcsync.errors import FileError, UsageError
from gcsync.files.listing.filters import (
    Rules,
    join_patterns,
    misread,
    misread_notice,
    read_patterns,
    read_rules,
    rebase_patterns,
)


def excluded(patterns, paths):
    """Those of `paths` that are left out. A folder's ends with a slash."""
    wire = join_patterns(patterns)
    assert b"\r" not in wire  # at which a peer would end the line
    rules = Rules(wire)
    return [p for p in paths if rules.verdict(os.fsencode(p.rstrip("/")), p.endswith("/"))]


@pytest.mark.parametrize(
    ("pattern", "meant", "others"),
    [
        ("#recycle", ["#recycle/", "a/#recycle"], ["recycle"]),
        ("#*#", ["#a#"], ["a"]),
        ("./cache", ["cache"], ["a/cache"]),
        ("cache/***", ["cache/", "a/cache/"], ["cache"]),
        ("*.{jpg,png}", ["a.jpg", "a.png"], ["a.gif"]),
        ("{a,b/{c,d}}", ["a", "b/d"], ["b", "d"]),
        ("  *.log\t", ["a.log"], ["a"]),
        ("*.log\r", ["a.log"], ["a"]),
        ("*.log  # noise", ["a.log"], ["a"]),
        ("'my file'", ["my file"], ["my"]),
        ("build\\out", ["build/out"], ["build"]),
        ("node_modules\\", ["a/node_modules/"], ["node_modules"]),
        ("Icon\r", ["Icon\r"], ["Icon", "Icons", "Icon\n"]),
        ("Icon[\r]", ["Icon\r"], ["Icon", "]"]),
        ("a[^\rx]", ["ab", "a\n"], ["a\r", "ax"]),
        ("caf\u00e9", ["caf\u00e9", "cafe\u0301"], ["cafe"]),
        ("$RECYCLE.BIN/", ["$RECYCLE.BIN/"], ["BIN/"]),
        ("~$*", ["~$a.docx"], ["a"]),
        ("\\- a", ["- a"], ["a"]),
        ("a\\ ", ["a "], ["a"]),
    ],
)
def test_what_was_meant_is_excluded(pattern, meant, others):
    assert excluded([pattern], meant + others) == meant


def test_an_exception_keeps_its_sign():
    assert excluded(["*", "!{a,b}", "!c/***"], ["a", "b", "c/", "c/x/y", "d"]) == ["d"]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("- .env", "write '.env'"),
        ("+ *.c", r"write '!\*\.c'"),
        ("P /uploads", "rule of rsync's"),
        ("/", "unset"),
        ("a//b", "unset"),
        ("../a", "leaves its folder"),
        ("~/a", "not inside the source"),
        ("$PATH/a", "nothing expands"),
        ("${dir}", "nothing expands"),
        ("*.o,*.a", "several patterns"),
        (".*\\.log$", "regular expression"),
        ("a[b", "open bracket"),
        ("{a,b}" * 20, "too many"),
    ],
)
def test_what_is_unclear_is_refused(pattern, cause):
    with pytest.raises(UsageError, match=cause):
        join_patterns([pattern])


@pytest.mark.parametrize("typed", ["site/cache", "/site/cache", "~/site/cache", "{}/site/cache"])
def test_a_path_that_leads_into_the_source_is_read_from_there(tmp_path, monkeypatch, typed):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "site").mkdir()
    (tmp_path / "other").mkdir()
    patterns, [notice] = rebase_patterns([typed.format(tmp_path)], [bytes(tmp_path / "site")])
    assert excluded(patterns, ["cache", "a/cache"]) == ["cache"]
    assert "read as '/cache'" in notice
    with pytest.raises(UsageError, match="write '/cache'"):
        rebase_patterns([typed.format(tmp_path)], list(map(bytes, tmp_path.iterdir())))


def test_a_source_that_holds_its_own_name_is_taken_at_its_word(tmp_path):
    (tmp_path / "site/site").mkdir(parents=True)
    assert rebase_patterns(["site/a"], [bytes(tmp_path / "site")]) == (["site/a"], [])


def test_patterns_that_only_rsync_would_match():
    to_delete = [(b"src/cache/a", False), (b"src/x/b/c", True), (b"src/x/d/e", False)]
    found = misread(b"/src/cache\nb/c\nd/e\n*.o", [(b"src/d/e", False)], to_delete)
    assert found == {b"/src/cache": [b"src/cache/a"], b"b/c": [b"src/x/b/c"]}
    advice = [misread_notice(*item).split("write ")[1] for item in found.items()]
    assert advice == ["'/cache'.", "'**/b/c'."]


WIDE = codecs.BOM_UTF16_LE + "*.o\r\n".encode("utf-16-le")


@pytest.mark.parametrize(
    "data",
    [
        WIDE + b"cache/\r\n",
        WIDE + b".env1\n",
        WIDE + b"a\n",
        WIDE + b".env",
        WIDE + b"cache\n" + WIDE,
        b"*.log\n" + WIDE,
        b"a\n" + WIDE[2:],
        WIDE + "*.a\n".encode("utf-16-be"),
        b"foo\0bar\0",
        b"{\\rtf1\\ansi *.o}",
    ],
)
def test_a_file_that_is_not_in_one_encoding_is_refused(tmp_path, data):
    (tmp_path / "rules").write_bytes(data)
    with pytest.raises(FileError, match="UTF-8"):
        read_patterns(tmp_path / "rules")


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (b"# macOS\nIcon[\r]\n", ["Icon\r"]),
        (b"a\nIcon\r\r\nb\n", ["a", "Icon\r", "b"]),
        (b"a\rb\rc\rd\n", ["a", "b", "c", "d"]),
        (b"a\r\nb\r\n\x1a", ["a", "b"]),
        (b"a\n" + codecs.BOM_UTF8 + b"b\n", ["a", "b"]),
        ("\u4e2d\u4e0a\n\u4e0a\u6d77\n".encode("utf-16"), ["\u4e2d\u4e0a", "\u4e0a\u6d77"]),
        ("\u0444\u043e\u0442\u043e\n".encode("cp1251"), ["\u0444\u043e\u0442\u043e"]),
        ("\u8868\u793a\n".encode("cp932"), ["\u8868\u793a"]),
    ],
)
def test_odd_files_are_read(tmp_path, data, names):
    (tmp_path / "rules").write_bytes(data)
    assert excluded(read_patterns(tmp_path / "rules"), [*names, "]", "Icon"]) == names


def test_an_ignore_file_with_rsyncs_rules_is_refused(tmp_path):
    (tmp_path / "rules").write_text("- .env\n")
    with open(tmp_path / "rules") as file, pytest.raises(OSError, match="rule of rsync's"):
        read_rules(file.fileno())
