"""`sync` and `ls` tell what `push` tells, when it tells it."""

import asyncio

import pytest

from gcsync.cli.app import run
from gcsync.transfer.budget import WAIT_NOTICE, Budget
from gcsync.transfer.server import serve
from tests.support.channels import in_event_loop
from tests.support.processes import GCSYNC
from tests.support.transfers import serving
from tests.support.trees import write


@pytest.mark.parametrize("command", [["sync", "notes"], ["ls"]])
@in_event_loop
async def test_a_client_says_that_it_waits_while_it_waits(command, tmp_path, monkeypatch):
    turns = asyncio.Semaphore(0)
    monkeypatch.setattr(serve, "Budget", lambda _: Budget(turns))
    write(tmp_path, {"notes/a": "1", "served/b": "2"})
    async with serving(tmp_path / "served") as remote:
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], asyncio.subprocess.PIPE)
        client = await asyncio.create_subprocess_exec(
            *GCSYNC, *command, remote, cwd=tmp_path, **pipes
        )
        try:
            told = await asyncio.wait_for(client.stderr.readline(), 30)
        finally:
            turns.release()
            _, later = await client.communicate()
    assert (told.decode(), later, client.returncode) == (f"gcsync: {WAIT_NOTICE}\n", b"", 0)


def test_sync_points_out_a_folder_that_was_taken_for_a_host(tmp_path, monkeypatch, capsys):
    write(tmp_path, {"notes/a": "1", "127.0.0.1/b": "2"})
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GCSYNC_KEY", raising=False)
    monkeypatch.setattr("os.isatty", lambda _: False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "no keys"))
    with pytest.raises(SystemExit, match="4"):
        run(["sync", "notes", "127.0.0.1"])
    assert "write ./127.0.0.1" in capsys.readouterr().err
