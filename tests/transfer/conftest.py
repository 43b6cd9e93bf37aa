import pytest

from tests.support.transfers import Sync, TwoWay


@pytest.fixture(autouse=True)
def own_keys(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("GCSYNC_KEY", raising=False)


@pytest.fixture(params=["push", "pull"])
def sync(request, tmp_path):
    """A test that takes this holds pull to be the mirror of push."""
    return Sync(tmp_path, request.param)


@pytest.fixture(params=["push", "pull", "local"])
def copy(request, tmp_path):
    """`sync`, and a local copy too, for a test that needs no tap."""
    return Sync(tmp_path, request.param)


@pytest.fixture(params=["push", "pull", "local", "sync-push", "sync-pull"])
def way(request, tmp_path):
    """Every way to bring a folder up to date. A test of a guard against loss takes this."""
    return (TwoWay if request.param.startswith("sync") else Sync)(tmp_path, request.param)


@pytest.fixture
def push(tmp_path):
    return Sync(tmp_path, "push")


@pytest.fixture
def pull(tmp_path):
    return Sync(tmp_path, "pull")
