"""What a release stored is still used: keys, clients, sync states, partial files and link marks."""

import pytest

from tests.compat.users import ReleasedUser, Route, since_0_2, wire
from tests.support.processes import running, wait_until
from tests.support.trees import Link, noise, partial_files, snapshot, write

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


@since_0_2
def test_clients_keep_their_rights_and_invitations_stay_open(released, present, tmp_path):
    ann, bob = ReleasedUser(tmp_path / "ann"), type(present)(tmp_path / "bob")
    write(tmp_path, {"served/ann/file": "for Ann", "served/other": "", "bob/file": "of Bob"})
    with released.serving(tmp_path / "served") as server:
        code = released.json("invite", "ann", "--read-only", "--folder", "ann")["code"]
        ann.run("pair", server.address, stdin=code)
        code = released.json("invite", "bob")["code"]
    assert present.json("clients") == released.json("clients")
    listen = "--bind", "127.0.0.1", "--port", server.address.partition(":")[2]
    with present.serving(tmp_path / "served", listen=listen):
        for user in ann, type(present)(ann.home):
            assert [row["path"] for row in user.json("ls", server.address)] == ["file"]
            user.run("push", ".config", server.address, code=7)
        bob.run("pair", server.address, stdin=code)
        bob.run("push", "file", server.address)
        present.run("revoke", "ann")
        ann.run("ls", server.address, code=4)
    assert [client["name"] for client in released.json("clients")["clients"]] == ["bob"]


@since_0_2
@pytest.mark.parametrize("way", ["local", "tcp"])
def test_a_sync_state_tells_deletions_from_new_files(released, present, tmp_path, way):
    """With no state, the deleted files would come back and the edit would be a conflict."""
    here, there = present.home / "notes", tmp_path / "served/notes"
    write(here, dict.fromkeys(["gone here", "gone there", "edited", "sub/kept"], "first"))
    with released.serving(there.parent, "--allow-delete") as server:
        remote = server.address if way == "tcp" else there.parent
        released.run("sync", "notes", remote)
    (here / "gone here").unlink()
    (there / "gone there").unlink()
    write(there, {"edited": "second"})
    listen = "--bind", "127.0.0.1", "--port", server.address.partition(":")[2]
    with present.serving(there.parent, "--allow-delete", listen=listen):
        result = present.json("sync", "notes", remote)
        assert present.json("sync", "notes", remote, "-v")["changes"] == []
    assert (result["deleted"], result["updated"], result["conflicts"]) == (2, 1, [])
    for side in here, there:
        assert sorted(path.name for path in side.iterdir()) == ["edited", "sub"]
        assert (side / "edited").read_text() == "second"


@since_0_2
def test_a_symlink_that_a_peer_sent_is_still_not_followed(released, present, tmp_path):
    write(tmp_path, {"served/tree": Link(str(tmp_path / "outside")), "outside": None})
    with present.serving(tmp_path / "served") as server:
        released.run("pull", f"{server.address}/tree")
        assert (present.home / "tree").is_symlink()
        (server.root / "tree").unlink()
        write(server.root, {"tree/file": "x"})
        present.run("pull", f"{server.address}/tree")
    assert list((tmp_path / "outside").iterdir()) == []
    assert (present.home / "tree/file").read_text() == "x"
