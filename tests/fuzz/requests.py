"""Fuzz targets for a client's requests, as far as the server takes them before it changes anything.

A refusal that the client is told as its own mistake counts like any other.
"""

import functools
import os
import tempfile
import types
from pathlib import Path

from gcsync.errors import FileError, RefusedError, UsageError
from gcsync.files.listing.choice.chooser import rules_of
from gcsync.files.listing.choice.overrides import overridden
from gcsync.files.listing.scope import Scope
from gcsync.protocol.codec import decode, encode
from gcsync.settings import AllSettings
from gcsync.transfer.further_settings import FurtherSettings
from gcsync.transfer.roles.request import Request
from gcsync.transfer.server.exchange import source_tree
from gcsync.transfer.server.share import Share
from gcsync.transfer.server.watch import _read_watch
from gcsync.transfer.watch_messages import Watch
from tests.fuzz.refusals import refusing
from tests.support.trees import Link, write

_REFUSALS = (UsageError, RefusedError, FileError)
_BETWEEN_MESSAGES = b"\xfe\xed"


@functools.cache
def _home():
    home = tempfile.TemporaryDirectory()
    served = {"served/a/t/d/f.o": "1", "served/a/t/out": Link("../../../outside")}
    write(Path(home.name), served | {"outside/secret": ""})
    return home


def _scan(name, path, settings, exclude=b""):
    share = Share(f"{_home().name}/served")
    assert (share.place_of(path) + b"/").startswith(f"{share.root}/".encode())
    with source_tree(share, path, name) as tree:
        return Request([name], settings, exclude).scan_sources(tree, lambda count: None)


def watch_request(data):
    """Nothing outside the served folder is watched."""
    frames = iter([*data.split(_BETWEEN_MESSAGES), b""])
    session = types.SimpleNamespace(expect=lambda kind: decode(next(frames), [kind]))
    with refusing(_REFUSALS):
        share = Share(f"{_home().name}/served")
        watch, settings = _read_watch(types.SimpleNamespace(session=session), share)
        if watch.name:
            scan = _scan(watch.name, watch.path, settings, watch.exclude)
            assert b"secret" not in scan.listing.names[1:]


def watch_request_seeds():
    chosen = (
        AllSettings(gitignore=True, one_file_system=True, checksum=True),
        AllSettings(files_from=["d/f.o", "out/secret"], xattrs=True),
        AllSettings(filters=["-s *.o"], safe_links=True),
    )
    watch = encode(Watch(b"t", b"a/t", b"*.tmp"))
    further = (encode(FurtherSettings.of(settings, "sender")) for settings in chosen)
    return [encode(Watch()), *(watch + _BETWEEN_MESSAGES + each for each in further)]


def receiver_settings(data):
    """The settings that are little languages of their own."""
    with refusing(_REFUSALS):
        settings = AllSettings(**FurtherSettings(data).values("receiver"))
        Scope.of(settings, [b"t"])
        overridden(_scan(b"t", b"a/t", AllSettings(owners=True)).listing, settings, 0o22)


def receiver_settings_seeds():
    chosen = (
        AllSettings(chmod="Dg+s,Fo-w", setuid=True, named=["t/d/", "t/e"]),
        AllSettings(chown="0:0", owners=True, groups=True, files_from=["./d"]),
    )
    plain = (FurtherSettings.of(settings, "receiver") for settings in chosen)
    return [further.table for further in plain if not further.packed]


def filter_rules(data):
    with refusing(_REFUSALS):
        rules = rules_of(AllSettings(filters=os.fsdecode(data).split("|")))
    for path in b"a", b"a/b.o", b"\xff/\n/[x]", b"a" * 200, b"a/" * 100 + b"b":
        rules.hides(path, True), rules.protects(path, False, folder_goes=True)


def filter_rules_seeds():
    return [b"-s *.[co]|+ /a/***|-!p **/a*a*b/|-r \\[x?"]
