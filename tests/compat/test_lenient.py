"""Values and spellings that 0.1 took are still taken, and refused only where files would go."""

import dataclasses
import math
import types
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import gcsync
from tests.support.channels import in_event_loop
from tests.support.transfers import serving
from tests.support.trees import write


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    write(tmp_path, {"tree/file": "x", "tree/${x}/inner": "y", "other/a": "", "far/~a/$B/c": "z"})
    monkeypatch.chdir(tmp_path)


@dataclasses.dataclass(frozen=True, kw_only=True)
class JobSettings(gcsync.Settings):
    delta: "int" = 1
    owner: dict = dataclasses.field(default_factory=dict)
    sources: int = 3  # the name of a private setting


@pytest.mark.parametrize(
    ("settings", "keywords"),
    [
        (JobSettings(), {"timeout": np.int64(5), "bwlimit": False}),
        (gcsync.Settings(checksum=np.True_, delta=np.int8(1)), {"timeout": Fraction(61, 2)}),
        (gcsync.Settings(itemize="yes", max_delete=math.inf), {"bwlimit": np.float32(1e8)}),
        (types.SimpleNamespace(delete=False, dry_run=False), {"rsh": "", "remote_command": False}),
        ({}, {"timeout": False, "bwlimit": math.inf, "on_progress": False}),
    ],
)
@in_event_loop
async def test_python_values(settings, keywords):
    async with serving(Path("far")) as remote:
        await gcsync.push("tree/file", remote.encode(), settings, **keywords)
    assert Path("far/file").read_text() == "x"


def test_numbers_and_truths_keep_their_meaning():
    settings = gcsync.Settings(max_delete=np.float64(2.9), dry_run=np.False_, checksum="on")
    assert (settings.max_delete, settings.dry_run, settings.checksum) == (2, False, True)
    for wrong in {"delete": "no"}, {"max_delete": math.nan}, {"max_delete": -0.5}, {"delta": "1"}:
        with pytest.raises(gcsync.UsageError):
            gcsync.Settings(**wrong)


@in_event_loop
async def test_a_path_object_is_an_address_if_it_names_a_known_host():
    async with serving(Path("far")) as remote:
        await gcsync.push("tree/file", Path(remote) / "backup")
        await gcsync.pull(Path(remote) / "backup/file", "back")
        assert Path("far/backup/file").exists() and Path("back/file").exists()
        assert not Path(remote).exists()

        Path(remote).mkdir()
        result = await gcsync.push("tree/file", Path(remote))
    assert (Path(remote) / "file").exists()
    assert "give the address as a string" in result.notices[0]


@in_event_loop
async def test_any_other_path_object_is_a_folder(monkeypatch):
    monkeypatch.delenv("GCSYNC_KEY", raising=False)
    for folder in "backup/monday", "12:30", "log:today":
        await gcsync.push("tree/file", Path(folder))
        assert Path(folder, "file").exists()


@in_event_loop
async def test_names_that_a_shell_would_expand_and_an_empty_folder():
    async with serving(Path("far")) as remote:
        result = await gcsync.pull(f"{remote}/~a", "")
    assert Path("~a/$B/c").read_text() == "z"
    assert ["expands ~a" in result.notices[0], "unset" in result.notices[1]] == [True, True]


@pytest.mark.parametrize("pattern", ["/", "a//b", "${x}", "- *.o", "[", "~/a", "tree/file"])
@in_event_loop
async def test_a_doubtful_pattern_is_refused_only_if_the_run_deletes(pattern):
    sources = ["tree", "other"]
    with pytest.raises(gcsync.UsageError) as refusal:
        await gcsync.push(sources, "./usb", gcsync.Settings(exclude=[pattern], delete=True))
    assert not Path("usb").exists()
    result = await gcsync.push(sources, "./usb", gcsync.Settings(exclude=[pattern]))
    assert str(refusal.value) in result.notices
    assert Path("usb/tree/file").exists()
    assert Path("usb/tree/${x}").exists() == (pattern != "${x}")
