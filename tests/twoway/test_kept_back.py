"""What a sync leaves out must not begin to flow as a side effect of a run."""

import shutil

import pytest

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
