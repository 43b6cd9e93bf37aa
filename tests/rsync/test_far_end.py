"""The far end of a pull names what lands, and must keep to what was asked for."""

import asyncio
import dataclasses
import os

import pytest

from gcsync import ProtocolError
from gcsync.net.address import parse_address
from gcsync.settings import LIKE_RSYNC, AllSettings
from gcsync.transfer.client.rsync import Paths, RsyncTransfer
from gcsync.transfer.client.transfer import Route
from gcsync.transfer.server import rsync as far_end
from gcsync.transfer.server import serve
from gcsync.transfer.server.share import Share
from gcsync.transfer.surveys import Findings
from tests.support.transfers import serving
from tests.support.trees import LONG_AGO, names, snapshot, write


@pytest.fixture
def pull(tmp_path, monkeypatch):
    """From a server with a shell's rights, which acts on the settings in `instead`."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("HOME", str(tmp_path / "far"))
    monkeypatch.setattr(serve, "_share", lambda *_: Share.of_shell())
    write(tmp_path / "far", dict.fromkeys(["a.c", "b.c", ".profile", "d/e/f", "d/g", "[x]"], "new"))
    write(tmp_path / "near", {".profile": "my own"})
    monkeypatch.chdir(tmp_path / "far")
    give_sources = far_end.give_sources

    async def run(sources, instead, settings):
        def give(session, share, told, survey):
            give_sources(session, share, dataclasses.replace(told, **instead), survey)

        monkeypatch.setattr(far_end, "give_sources", give)
        async with serving(tmp_path) as remote:
            paths = Paths([*map(os.fsencode, sources)], b"../near", parse_address(remote), True)
            await RsyncTransfer(paths, settings, Route(), mkpath=False).run()

    def call(*sources, instead=(), **settings):
        asyncio.run(run(sources, dict(instead), AllSettings(behaviour=LIKE_RSYNC, **settings)))

    return call


@pytest.mark.parametrize(
    ("source", "settings", "instead"),
    [
        ("a.c", {}, {"sources": [".profile"]}),
        ("*", {}, {"sources": ["a.c", ".profile"]}),
        ("d", {"delete": True}, {"sources": ["d/"]}),
        ("d/e", {"relative": True}, {"sources": ["d/g"]}),
        ("d/e", {"relative": True}, {"sources": ["d"]}),
        (".", {"files_from": ["a.c"]}, {"files_from": [".profile"]}),
        ("./", {"filters": ["- .*"]}, {"filters": []}),
        ("d", {"filters": ["- e/"]}, {"filters": []}),
    ],
)
def test_nothing_else_is_taken(pull, tmp_path, source, settings, instead):
    before = snapshot(tmp_path / "near")
    with pytest.raises(ProtocolError, match="not asked for"):
        pull(source, instead=instead, **settings)
    assert snapshot(tmp_path / "near") == before


def test_nor_is_an_excluded_file_made_a_hard_link(pull, tmp_path):
    write(tmp_path, {"far/.profile": "theirs", "near/.profile": "my own"}, LONG_AGO)
    os.link(tmp_path / "far/.profile", tmp_path / "far/-first")
    write(tmp_path, {"near/-first": "theirs"}, LONG_AGO)
    with pytest.raises(ProtocolError, match=r"'\.profile'"):
        pull("./", hard_links=True, filters=["- .*"], instead={"filters": []})


def test_nor_listed_beside_the_true_findings(pull, tmp_path, monkeypatch):
    true = Findings.of
    monkeypatch.setattr(Findings, "of", lambda found: true(dataclasses.replace(found, named=[])))
    with pytest.raises(ProtocolError, match="'d/g'"):
        pull("d/e", relative=True, instead={"sources": ["d"]})


def test_a_far_end_with_nothing_to_send_is_shown_nothing(pull, monkeypatch):
    true = Findings.of
    monkeypatch.setattr(Findings, "of", lambda found: true(dataclasses.replace(found, entries=0)))
    with pytest.raises(ProtocolError, match="findings"):
        pull("d/")


@pytest.mark.parametrize(
    ("sources", "settings", "landed"),
    [
        (["{a,b}.c", r"\[x\]", "?/g", "none*"], {}, "[x] a.c b.c g"),
        (["~"], {"recursive": False, "dirs": True}, "far"),
        (["~/./*/e/f"], {"relative": True, "filters": ["- e"]}, "d d/e d/e/f"),
        (["./d/g"], {"relative": True}, "d d/g"),
        (["d/", "a.c"], {"filters": ["- f"]}, "a.c e g"),
        (["."], {"files_from": ["[x]", "/d/g"], "relative": True}, "[x] d d/g"),
    ],
)
def test_all_that_a_source_may_stand_for_is(pull, tmp_path, sources, settings, landed):
    pull(*sources, **settings)
    assert names(tmp_path / "near") == [".profile", *landed.split()]
