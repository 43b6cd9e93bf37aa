"""What a sync leaves out must not begin to flow as a side effect of a run."""

import shutil

import pytest

import gcsync
from tests.support.trees import write
from tests.twoway.peers import scenario, texts


@pytest.mark.parametrize(("deleter", "rules"), [("here", ".gcsyncignore"), ("there", ".gitignore")])
@scenario
async def test_a_pending_folder_keeps_its_ignore_file(peers, deleter, rules):
    gone, kept = (peers.here, peers.there)[:: 1 if deleter == "here" else -1]
    gitignore = rules == ".gitignore"
    write(peers.here, {"other": "", f"app/{rules}": "secret", "app/sub/code": ""})
    await peers.sync(gitignore=gitignore)
    write(kept, {"app/sub/secret": "key"})
    shutil.rmtree(gone / "app")
    for _ in range(2):
        result = await peers.sync(gitignore=gitignore)
        assert [one.path for one in result.pending] == ["top/app", "top/app/sub"]
        assert (result.failures, texts(gone)) == ((), {"other": ""})
    assert texts(kept).keys() == {"other", f"app/{rules}", "app/sub/secret"}
    (kept / "app/sub/secret").unlink()
    await peers.converge(gitignore=gitignore)
    assert not (kept / "app").exists()


@pytest.mark.parametrize("backup_dir", ["top", "other/"])
@scenario
async def test_backups_may_not_land_among_the_synced_files(peers, backup_dir):
    """The backup of `top/plan` would be `top/top/plan`, and on the server `other/other/plan`."""
    write(peers.here, {"plan": "draft", "top/plan": "mine", "other/plan": "mine"})
    with pytest.raises(gcsync.UsageError, match="is the synced folder itself"):
        await peers.sync(name="other", backup_dir=backup_dir)
    assert not list(peers.there.parent.iterdir())
