import pytest

from tests.support.processes import User
from tests.support.sshd import SSHD, private_sshd


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture(scope="session")
def rsh(tmp_path_factory):
    if SSHD is None:
        pytest.skip("This needs sshd.")
    with private_sshd(tmp_path_factory.mktemp("sshd")) as command:
        yield command
