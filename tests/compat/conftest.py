"""The `check_` files need a release installed, so `scripts/compat` runs them, not the suite."""

import pytest

from tests.compat.users import RELEASED, ReleasedUser
from tests.support.processes import User
from tests.support.sshd import SSHD, private_sshd


@pytest.fixture
def released(tmp_path):
    """A user of the release, whose home `present` shares."""
    assert RELEASED, "Run scripts/compat, which installs the release."
    return ReleasedUser(tmp_path / "home")


@pytest.fixture
def present(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture(scope="session")
def rsh(tmp_path_factory):
    assert SSHD, "These checks need sshd (Debian: openssh-server)."
    with private_sshd(tmp_path_factory.mktemp("sshd")) as command:
        yield command
