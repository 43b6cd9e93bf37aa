"""Fuzz targets for what a user types. A `UsageError` counts as the refusal."""

import contextlib
import io
import os
import re
import stat
import tempfile

from gcsync.cli.amounts import parse_rate, parse_size
from gcsync.cli.app import read
from gcsync.cli.rsync.arguments import Arguments, log_file_of
from gcsync.cli.rsync.operands import read_operands, remote_words_split
from gcsync.cli.rsync.stop_time import stop_time_of
from gcsync.cli.rsync.translation import route_of, settings_of
from gcsync.cli.rsync.verbosity import Verbosity
from gcsync.errors import FileError, UsageError
from gcsync.files.listing.choice.chmod import ModeChanges
from gcsync.files.listing.choice.overrides import overridden
from gcsync.files.listing.choice.sources import listed_source, read_source, unexpanded_sources
from gcsync.files.listing.entries import Listing
from gcsync.files.listing.extras import Extras
from gcsync.files.listing.filters import (
    RsyncRules,
    Rules,
    TreeRules,
    join_filters,
    join_patterns,
    read_paths,
    read_patterns,
)
from gcsync.files.plan.details import Details
from gcsync.net.address import parse_address
from gcsync.net.ssh import ssh_command
from gcsync.settings import AllSettings
from tests.fuzz.refusals import refusing

_REFUSALS = (UsageError, FileError)
NEVER_REFUSES = {"listed_paths", "details"}
ATTEMPTS = {"pattern_files": 200, "push_line": 60}


def _words(data):
    return os.fsdecode(data.replace(b"\0", b"")).split("|")


@contextlib.contextmanager
def _silenced():
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        yield


def push_line(data):
    """The line is read and not run. It may ask for help, which exits."""
    words = _words(data)
    with refusing((*_REFUSALS, SystemExit)), _silenced():
        assert read(["push", *words]).keywords["remote"] in words


def push_line_seeds():
    return [b"-avz|a|b|nas/x|--exclude=*.o|--max-delete|3", b"--timeout=1.5|-essh|--|-a|me@web:"]


def rsync_line(data):
    with refusing(_REFUSALS):
        arguments = Arguments(_words(data))
        read_operands(arguments.operands, list_only=False)
        arguments.valued = [  # without those that would read a file
            (option, value)
            for option, value in arguments.valued
            if not option.endswith("-from") and not value.startswith((".", "merge"))
        ]
        verbosity = Verbosity.of(arguments)
        verbosity.form.filled({"n": "name", "l": 1234}.get)
        remote_words_split(arguments), stop_time_of(arguments), log_file_of(_words(data))
        route_of(arguments, local=False)
        rules = settings_of(arguments, verbosity, None, lists=False).filters
    RsyncRules(join_filters(rules)).hides(b"a/b.o", False)


def rsync_line_seeds():
    return [
        b"-ii|--info=stats2,name0|--out-format=%-9i %n|--max-size=1k|--chmod=F644|-@1|a|b",
        b"--stop-at=12-31T23:59|--out-format=%'8l%%|--old-args|--log-file|x|h:'a b' c|d",
        b"-avze|ssh|--no-p|a/|b|me@[::1]:c",
        b"-r|-f|-p_*.[co]|--include=a/***|-fprotect,! /b/**|--delete-excluded|h:a|:b|.",
    ]


def merge_file(data):
    """Every folder has this merge file, and so has any name that it merges."""
    lines, rules = _words(data), RsyncRules(join_filters([": .rules"]))
    tree = TreeRules(rules, "s", b"/top", lambda path: lines)
    with refusing((OSError,)):
        rule = tree.deciding_rule(b"a/b.o", False)
        assert rule is None or rule.kind in "+-"


def merge_file_seeds():
    return [b"# remark|-! /a/*.o|!|:n- .other|hide,p b", b":we .more|+/ /top/**|-C"]


def address(data):
    """Nothing is looked up or run. No part of an address can pass for an option of ssh."""
    with refusing(_REFUSALS):
        found = parse_address(data, lambda host: len(host.host) % 2 == 0)
        command = ssh_command(found, "ssh", "gcsync")
    assert b"\0" not in found.path and str(found).isprintable()
    assert not any(part.startswith("-") for part in (found.host, found.user or ""))
    assert not any("\0" in word for word in command)


def address_seeds():
    return [b"nas:7000/a/b/.", b"me@[fe80::1%eth0]:~/a", b"ssh://me@web:22/~/a", b"::1", b"nass:a"]


def remote_shell(data):
    with refusing(_REFUSALS):
        assert ssh_command(parse_address("me@web:"), os.fsdecode(data), "gcsync")


def remote_shell_seeds():
    return [b"ssh -p 22 -o 'ProxyJump a' -i \"my key\""]


def rsync_sources(data):
    with refusing(_REFUSALS):
        for relative in False, True:
            sources = unexpanded_sources(AllSettings(sources=_words(data), relative=relative))
            for source in filter(None, [read_source(data, relative=relative), *sources]):
                assert b".." not in source.path.split(b"/")


def rsync_sources_seeds():
    return [b"/a/../b/./c/{d,e{f,g}}/|~/x\\*[ab]?|./y/."]


def mode_changes(data):
    with refusing(_REFUSALS):
        assert stat.S_ISDIR(ModeChanges(os.fsdecode(data), 0o22).apply(stat.S_IFDIR | 0o755))


def mode_changes_seeds():
    return [b"D2775,F664", b"Dg+s,ug+w,Fo-w,+X", b"g=u,o="]


def owner_maps(data):
    listing = Listing([b"f"])
    listing.extras = [Extras(user=12)]
    with refusing(_REFUSALS):
        settings = AllSettings(owners=True, usermap=os.fsdecode(data))
        assert 0 <= overridden(listing, settings, 0o22).extras[0].user < 2**32


def owner_maps_seeds():
    return [b"0-9:root,w[a-z]*:7,:0", b"12:34,*:root"]


def amounts(data):
    with refusing(_REFUSALS):
        assert 0 <= parse_size("--max-size", os.fsdecode(data)) < 2**63
        assert (parse_rate(os.fsdecode(data)) or 1) > 0


def amounts_seeds():
    return [b"1.5GiB", b"500kb-1", b"0"]


def listed_paths(data):
    for relative in False, True:
        source = listed_source(b"top", data, relative=relative)
        steps = os.path.join(source.base, source.path).split(b"/")
        assert steps[0] == b"top"
        assert b".." not in steps


def listed_paths_seeds():
    return [b"/a/./b/../../../c/", b"./..//x"]


def pattern_files(data):
    with tempfile.NamedTemporaryFile() as file, refusing(_REFUSALS):
        file.write(data)
        file.flush()
        assert all(read_paths(file.name))
        Rules(join_patterns(read_patterns(file.name))).verdict(b"a/b.o", False)


def pattern_files_seeds():
    text = "# remark\r\n*.{o,a}  # built\r\n!caf\xe9\\x\r\n'./a b/***'\r\n"
    return [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")]


def details(data):
    """Just the texts of the right form are read, and each field comes out as it was written."""
    found = Details.parse(os.fsdecode(data))
    form = re.fullmatch(r"([^:]*):([^:]*):([0-9]+):(.*)", os.fsdecode(data), re.DOTALL)
    assert found == (form and (form[1], form[2], int(form[3]), form[4]))


def details_seeds():
    return [b"f:cst:1024:", b"L:+:0:a:b"]
