"""What 0.1.0 stored is still used: keys, paired hosts and partial files."""

import pytest

from tests.compat.users import ReleasedUser, Route, wire
from tests.support.processes import running, wait_until
from tests.support.trees import noise, partial_files, snapshot, write

SIZE = 24 << 20


def test_a_servers_key_is_kept(released, present):
    assert released.run("key").stdout == present.run("key").stdout


@pytest.mark.parametrize("with_port", [False, True])
def test_a_paired_host_is_known_after_both_upgrade(released, present, tmp_path, with_port):
    far = ReleasedUser(tmp_path / "far")
    key = far.run("key").stdout
    write(released.home, {"file": "hello"})
    with type(present)(far.home).serving(tmp_path / "served") as server:
        released.run("pair", server.address if with_port else "127.0.0.1", stdin=key)
        present.run("push", "file", server.address)
        released.run("push", "file", server.address, "--as", "other")
    assert (server.root / "file").read_text() == (server.root / "other").read_text() == "hello"


def test_a_key_in_a_file_or_a_variable(released, present, tmp_path):
    key = ReleasedUser(tmp_path / "far").run("key").stdout
    write(present.home, {"file": "hello", "old.key": key})
    with present.serving(tmp_path / "served", "--key-file", "old.key") as server:
        for user in released, present:
            user.run("push", "file", server.address, "--key-file", "old.key")
            user.run("push", "file", server.address, env={"GCSYNC_KEY": key.strip()})
            user.run("push", "file", server.address, code=4)


@pytest.mark.parametrize("direction", ["push", "pull"])
def test_a_partial_file_is_built_on(released, present, tmp_path, direction):
    def arrived():
        return sum(path.stat().st_size for path in partial_files(route.target))

    with Route(released, direction, tmp_path).to(released) as route:
        write(route.source, {"file": noise(SIZE)})
        with running(released.start(*route.arguments("file"), "--bwlimit", "8M")):
            wait_until(lambda: arrived() > SIZE // 3)
    kept = arrived()
    assert SIZE // 3 < kept < SIZE

    with Route(present, direction, tmp_path).to(present) as route:
        result = route.sync("file")
    assert wire(result) < SIZE - 0.9 * kept
    assert snapshot(route.target) == snapshot(route.source)
