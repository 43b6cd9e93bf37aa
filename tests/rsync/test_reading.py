"""The command line of `gcsync rsync`, as far as it can be judged without a transfer."""

import os
import shlex
import stat

import pytest

from gcsync import UsageError
from gcsync.cli.rsync.arguments import Arguments
from gcsync.cli.rsync.operands import read_operands, remote_command
from gcsync.cli.rsync.rules import filter_rules
from gcsync.files.listing.choice.chmod import ModeChanges
from gcsync.files.listing.choice.sources import SourcePath, expand, listed_source, read_source
from gcsync.files.listing.filters import read_merge_file


def read(line):
    return Arguments(shlex.split(line))


def test_a_later_option_overrides_an_earlier_one():
    assert not read("-a --no-p").has("perms")
    assert read("--no-perms -a").has("perms")
    assert not read("-aD --no-D").has("devices", "specials")
    assert read("-vv --no-v -v").count("verbose") == 1
    assert read("-ave ssh -e=rsh a -- -b").valued == [("rsh", "ssh"), ("rsh", "rsh")]
    assert read("-ave ssh a --delete -- -b").operands == ["a", "-b"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--daemon", "--daemon: gcsync reaches no rsync daemon"),
        ("--fake-super", "no option --fake-super"),
        ("--write-batch=b", "no option --write-batch"),
        ("-avU", r"-U \(in -avU\)"),
        ("--delte", "did you mean --delete"),
        ("--iconv=utf8", "no option --iconv:"),
        ("-f '-n /etc'", "modifier"),
        ("-f *.o", "no filter rule"),
    ],
)
def test_what_is_lacking_is_refused_by_name(line, words):
    with pytest.raises(UsageError, match=words):
        filter_rules(read(line))


def test_rules_keep_their_order_through_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain").write_text("; remark\n*.o\r\n+ a b\n", encoding="utf-16")
    (tmp_path / "merged").write_text("# remark\nprotect /up\nhide,! */\n")
    line = "--exclude gone -f ! --include x --exclude-from plain -f '. merged' -f-p_y"
    assert filter_rules(read(line)) == ["+ x", "- *.o", "+ a b", "-r /up", "-s! */", "-p y"]
    assert filter_rules(read("--delete-excluded --exclude a -f 'P b'")) == ["-s a", "-r b"]


def test_a_single_carriage_return_ends_a_rule(tmp_path):
    (file := tmp_path / "rules").write_bytes(b"- a\r- b\n")
    assert filter_rules(read(f"--exclude-from {file}")) == ["- a", "- b"]
    assert read_merge_file(os.fsencode(file)) == ["- a", "- b"]


def test_a_colon_before_any_slash_names_a_host():
    pull = read_operands(["me@[::1]:a b", ":c", "./d:e"], list_only=False)
    assert (pull.sources, pull.destination, pull.pulls) == ([b"a b", b"c"], b"./d:e", True)
    assert (pull.remote.user, pull.remote.host, pull.remote.ssh) == ("me", "::1", True)
    assert read_operands(["a", "web:"], list_only=False).destination == b"."


@pytest.mark.parametrize(
    "line", ["a:x b:y", "a:x y z", "x a::m", "rsync://a/m .", "'' x", "x ''", "x :y", "x -oFoo:y"]
)
def test_operands_that_cannot_work(line):
    with pytest.raises(UsageError):
        read_operands(shlex.split(line), list_only=False)


@pytest.mark.parametrize(
    ("typed", "run"),
    [
        ("/usr/bin/rsync", None),
        ("sudo rsync", "sudo gcsync"),
        ("mkdir -p /srv/rsync && rsync", "mkdir -p /srv/rsync && gcsync"),
        ("/opt/bin/gcsync rsync", "/opt/bin/gcsync"),
        ("/opt/bin/gcsync", "/opt/bin/gcsync"),
    ],
)
def test_the_far_end_runs_gcsync(typed, run):
    assert remote_command(Arguments([f"--rsync-path={typed}"])) == run


def test_where_a_source_lands():
    assert read_source(b"a/b", relative=False) == SourcePath(b"a", b"b")
    assert read_source(b"a/..", relative=False) == SourcePath(b"a/..", b"", contents=True)
    assert read_source(b"/a//b/", relative=True) == SourcePath(b"/", b"a/b", contents=True)
    assert read_source(b"../a/./b/./c", relative=True) == SourcePath(b"../a", b"b/c")
    assert listed_source(b"top", b"/../a/../../b", relative=True) == SourcePath(b"top/.", b"b")


def test_a_remote_path_is_expanded_as_by_a_shell(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in "b.c", "a.c", ".h.c", "[x]":
        (tmp_path / name).touch()
    found = expand(rb"~/{*.c,\[x\],no*}")
    assert [os.path.basename(path) for path in found] == [b"a.c", b"b.c", b"[x]", b"no*"]


@pytest.mark.parametrize(
    ("text", "file", "folder"),
    [
        ("D2775,F664", 0o664, 0o2775),
        ("Dg+s,ug+w,Fo-w,+X", 0o660, 0o2731),
        ("+w", 0o642, 0o700),
        ("a=rX", 0o444, 0o555),
        ("g=u,o=", 0o660, 0o770),
    ],
)
def test_chmod(text, file, folder):
    changes = ModeChanges(text, umask=0o022)
    assert changes.apply(stat.S_IFREG | 0o642) == stat.S_IFREG | file
    assert changes.apply(stat.S_IFDIR | 0o700) == stat.S_IFDIR | folder
