import pytest

from tests.support.processes import User


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture
def server(user, tmp_path):
    """The user's own server on loopback, which needs no pairing."""
    with user.serving(tmp_path / "served", "--allow-delete") as process:
        yield process
