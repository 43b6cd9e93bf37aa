"""Codes, the keys that they fetch, and what those keys allow."""

import asyncio
import contextlib
import json
import time

import pytest

import gcsync
from gcsync.net import clients, keys, pairing, tcp
from gcsync.net.address import Address, parse_address
from gcsync.net.handshake import PAIRING_HELLO
from gcsync.net.pairing_codes import WORDS, new_code, number_of, read_code
from gcsync.net.store import config_folder
from gcsync.net.terms import Limits
from tests.support.channels import Relay, in_event_loop
from tests.support.transfers import serving
from tests.support.trees import names, noise, partial_files, write


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("GCSYNC_KEY", raising=False)
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"f": "new", "root/top": "1", "root/ann/own": "2", "root/bob/own": "3"})


def invite(name="ann", **rights):
    return clients.invite(name, keys.server_key(), **rights).code


def fetch(remote, code):
    return pairing.request_key(parse_address(remote), code, Limits(10))


async def paired(remote, name="ann", **rights):
    """The keyword with which a new client connects."""
    key = await fetch(remote, invite(name, **rights))
    with open(f"{name}.key", "w") as file:
        file.write(keys.format_key(key))
    return {"key_file": f"{name}.key"}


def test_a_code_is_short_and_read_however_it_is_typed():
    assert len(set(WORDS)) == 256
    assert len("999-" + "-".join([max(WORDS, key=len)] * 3)) <= 24
    for typed in ["7-Fox-OWL-taxi\r\n", " 07 fox  owl, taxi.", "7fox_owl\N{EN DASH}taxi"]:
        assert read_code(typed) == "7-fox-owl-taxi"
    for typed in ["", "7", "fox-owl-taxi", "1000-fox-owl-taxi", keys.format_key(bytes(32))]:
        assert read_code(typed) is None
    assert number_of(new_code(set(range(1000)) - {512})) == 512


@in_event_loop
async def test_a_code_works_once_and_the_log_names_its_client(tmp_path):
    log, newcomers = asyncio.Queue(), []
    hooks = {"on_served": log.put_nowait, "on_paired": lambda *who: newcomers.append(who)}
    async with serving("root", **hooks) as remote:
        code = invite()
        (tmp_path / "key").write_text(keys.format_key(await fetch(remote, code)))
        await gcsync.push("f", remote, key_file="key")
        assert (await log.get()).client == "ann"
        await gcsync.push("f", remote)  # with the server's own key
        assert (await log.get()).client is None
        with pytest.raises(gcsync.AuthError, match="no such code"):
            await fetch(remote, code)
    assert newcomers == [("ann", "127.0.0.1")]
    assert (tmp_path / "root/f").read_text() == "new"
    assert (config_folder() / "clients").stat().st_mode & 0o777 == 0o600


@in_event_loop
async def test_a_wrong_guess_ends_that_code_alone():
    ann, bob = invite("ann"), invite("bob")
    async with serving("root") as remote:
        with pytest.raises(gcsync.AuthError, match="code is wrong"):
            await fetch(remote, ann + "s")
    async with serving("root") as remote:  # nor does a restart bring it back
        with pytest.raises(gcsync.AuthError, match="no such code"):
            await fetch(remote, ann)
        await fetch(remote, bob)
    assert [client.name for client in clients.everyone()] == ["bob"]


@in_event_loop
async def test_a_guess_counts_even_if_the_guesser_leaves_before_the_proof():
    code = invite()
    _, message = pairing.start("1-wrong", is_server=False)
    async with serving("root") as remote:
        reader, writer = await asyncio.open_connection("127.0.0.1", parse_address(remote).port)
        with contextlib.closing(writer):
            writer.write(PAIRING_HELLO + number_of(code).to_bytes(2) + message)
            assert await reader.readexactly(4) == b"GCS\4"
            with pytest.raises(gcsync.AuthError, match="no such code"):
                await fetch(remote, code)


@pytest.mark.parametrize(("later", "works"), [(590, True), (601, False), (-3600, False)])
@in_event_loop
async def test_a_code_lasts_ten_minutes(monkeypatch, later, works):
    code, now = invite(), time.time
    monkeypatch.setattr(time, "time", lambda: now() + later)
    async with serving("root") as remote:
        with contextlib.nullcontext() if works else pytest.raises(gcsync.AuthError):
            await fetch(remote, code)
    assert len(clients.everyone()) == works


@in_event_loop
async def test_a_listener_sees_no_secret_and_cannot_tell_one_client_from_another():
    code = invite()
    async with serving("root") as remote, Relay(parse_address(remote).port) as relay:
        key = await fetch(f"127.0.0.1:{relay.port}", code)
        seen = bytes(relay.up + relay.down)
    hints = set()
    async with serving("root") as remote:
        for _ in range(2):
            async with Relay(parse_address(remote).port) as relay:
                await (await tcp.connect(Address("127.0.0.1", relay.port), key, Limits())).close()
                assert relay.up[:7] == b"GCS\0\1\1\2"
                hints.add(bytes(relay.up[55:59]))
    assert key[5:13] not in seen
    assert code.partition("-")[2].encode() not in seen
    assert len(hints) == 2


@pytest.mark.parametrize("offset", [7, 20, 60, 100])
@in_event_loop
async def test_a_changed_byte_pairs_nobody(offset):
    async with serving("root") as remote, Relay(parse_address(remote).port) as relay:
        relay.flip_up[offset] = 1
        with pytest.raises(gcsync.GcsyncError):
            await fetch(f"127.0.0.1:{relay.port}", invite())
    assert clients.everyone() == []


@in_event_loop
async def test_an_invitation_revoked_during_pairing_gives_no_key():
    roster = clients.Roster(keys.server_key())
    invitation = roster.spend(number_of(invite()))
    clients.revoke("ann")
    assert roster.enrol(invitation) is None
    assert roster.paired() == {}


@in_event_loop
async def test_a_read_only_client_only_pulls(tmp_path):
    async with serving("root") as remote:
        ann = await paired(remote, read_only=True)
        await gcsync.pull(f"{remote}/top", **ann)
        with pytest.raises(gcsync.RefusedError, match="ann was invited with --read-only"):
            await gcsync.push("f", remote, **ann)
    async with serving("root", read_only=True) as remote:
        with pytest.raises(gcsync.RefusedError, match="server is read-only"):
            await gcsync.push("f", remote, **await paired(remote, "bob"))
    assert (tmp_path / "top").exists()
    assert not (tmp_path / "root/f").exists()


@in_event_loop
async def test_a_client_stays_in_its_folder(tmp_path):
    (tmp_path / "root/ann/out").symlink_to("../bob")
    (tmp_path / "root/link").symlink_to("bob")
    async with serving("root") as remote:
        ann = await paired(remote, folder="ann")
        await gcsync.push("f", remote, **ann)
        await gcsync.pull(f"{remote}/own", **ann)
        for path in ["top", "../top", "../bob/own", "out/own"]:
            with pytest.raises(gcsync.GcsyncError):
                await gcsync.pull(f"{remote}/{path}", "loot", **ann)
        for path in ["..", "../bob", "out"]:
            with pytest.raises(gcsync.GcsyncError):
                await gcsync.push("f", f"{remote}/{path}", **ann)
        for beside in {"link_dest": ["../bob"]}, {"backup_dir": "../bob"}:
            with pytest.raises(gcsync.RefusedError):
                await gcsync.push("own", remote, gcsync.Settings(**beside), **ann)
        with pytest.raises(gcsync.FileError, match="symlink"):
            await gcsync.push("f", remote, **await paired(remote, "eve", folder="link"))
        await gcsync.push("f", remote, **await paired(remote, "cy", folder="new/cy"))
    assert (tmp_path / "own").read_text() == "2"
    assert [name for name in names(tmp_path / "root") if name.endswith("f")] == [
        "ann/f",
        "new/cy/f",
    ]
    assert not list(tmp_path.glob("loot/*"))


@in_event_loop
async def test_revoking_stops_a_transfer_under_way_and_no_other_client(tmp_path):
    write(tmp_path, {"big": noise(8 << 20)})
    log = asyncio.Queue()
    async with serving("root", on_served=log.put_nowait) as remote:
        ann, bob = await paired(remote), await paired(remote, "bob")
        slow = asyncio.create_task(gcsync.push("big", remote, bwlimit=1 << 20, **ann))
        while not partial_files(tmp_path / "root"):
            await asyncio.sleep(0.01)
        clients.revoke("ANN")
        with pytest.raises(gcsync.AuthError, match="revoked"):
            await slow
        assert (await log.get()).client == "ann"
        with pytest.raises(gcsync.AuthError):
            await gcsync.push("f", remote, **ann)
        await gcsync.push("f", remote, **bob)
    assert not (tmp_path / "root/big").exists()


@in_event_loop
async def test_clients_belong_to_one_server_key(tmp_path):
    (tmp_path / "other.key").write_text(keys.format_key(bytes(32)))
    async with serving("root") as remote, serving("root", key_file="other.key") as other:
        with pytest.raises(gcsync.AuthError, match="no such code"):
            await fetch(other, invite())
        with pytest.raises(gcsync.AuthError):
            await gcsync.push("f", other, **await paired(remote))


@in_event_loop
async def test_a_damaged_list_lets_in_no_client_but_the_owner():
    async with serving("root") as remote:
        ann = await paired(remote, read_only=True)
        path = config_folder() / "clients"
        content = json.loads(path.read_text())
        del content["clients"][0]["read_only"]
        path.write_text(json.dumps(content))
        with pytest.raises(gcsync.GcsyncError):
            await gcsync.push("f", remote, **ann)
        assert (await gcsync.push("f", remote)).created == 1
    with pytest.raises(gcsync.AuthError, match="is damaged"):
        invite("bob")
    path.write_text('{"format": 2}')
    with pytest.raises(gcsync.AuthError, match="upgrade"):
        clients.everyone()


@in_event_loop
async def test_setuid_needs_the_servers_own_option(tmp_path):
    (tmp_path / "f").chmod(0o4755)
    async with serving("root") as remote:
        with pytest.raises(gcsync.RefusedError, match="--allow-owners"):
            await gcsync.push("f", remote, gcsync.Settings(setuid=True))
    assert not (tmp_path / "root/f").exists()
    async with serving("root", allow_owners=True) as remote:
        await gcsync.push("f", remote, gcsync.Settings(setuid=True), **await paired(remote))
    assert (tmp_path / "root/f").stat().st_mode & 0o7777 == 0o4755
