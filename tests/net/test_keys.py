import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsync.errors import AuthError, FileError, UsageError
from gcsync.net import keys
from gcsync.net.address import DEFAULT_PORT, Address

KEY, OTHER = bytes(range(32)), bytes(32)
LINE = "gcsync1-aaaqeayeaudaocajbifqydiob4ibceqtcqkrmfyydenbwha5dypq"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("GCSYNC_KEY", raising=False)
    return tmp_path / "config" / "gcsync"


def test_stored_files_are_private_and_versioned(config):
    keys.server_key()
    keys.remember_key(Address("NAS"), KEY)
    keys.remember_key(Address("::1", 7000), KEY)
    modes = {str(p.relative_to(config)): stat.S_IMODE(p.stat().st_mode) for p in config.rglob("*")}
    assert modes == {"key": 0o600, "hosts": 0o700, "hosts/nas": 0o600, "hosts/::1@7000": 0o600}
    assert (config / "hosts/nas").read_text() == LINE + "\n"


def test_racing_first_runs_agree_on_one_key(config):
    start = threading.Barrier(16)

    def first_run(_):
        start.wait()
        return keys.server_key()

    with ThreadPoolExecutor(16) as pool:
        assert set(pool.map(first_run, range(16))) == {keys.read_key_file(config / "key")}


def test_a_damaged_key_is_not_replaced(config):
    keys.server_key()
    (config / "key").write_text(LINE[:-3])
    with pytest.raises(AuthError, match="cut short"):
        keys.server_key()
    assert (config / "key").read_text() == LINE[:-3]


def test_where_a_client_looks_for_its_key(config, tmp_path, monkeypatch):
    local = Address("localhost", 7000)
    with pytest.raises(AuthError, match="gcsync pair localhost:7000"):
        keys.client_key(local)
    assert keys.server_key() == keys.client_key(local)
    keys.remember_key(Address("localhost"), b"h" * 32)
    assert keys.client_key(local) == b"h" * 32
    keys.remember_key(local, b"p" * 32)
    assert keys.client_key(local) == b"p" * 32
    monkeypatch.setenv("GCSYNC_KEY", keys.format_key(OTHER))
    assert keys.client_key(local) == OTHER
    (tmp_path / "file").write_text(LINE)
    assert keys.client_key(local, tmp_path / "file") == KEY


def test_the_own_key_is_not_offered_to_other_hosts(config):
    keys.server_key()
    with pytest.raises(AuthError, match="no key for nas"):
        keys.client_key(Address("nas"))


def test_pairing_again_takes_effect(config):
    keys.remember_key(Address("nas", DEFAULT_PORT), OTHER)
    keys.remember_key(Address("nas"), KEY)
    assert keys.client_key(Address("nas")) == KEY


def test_an_unusable_config_folder_is_named(config):
    config.parent.write_text("a file")
    with pytest.raises(FileError, match="XDG_CONFIG_HOME"):
        keys.server_key()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", [LINE, f"\r\n {LINE} \r\n\r\n", f"# nas\n{LINE.upper()}\n"])
def test_key_files_read_the_same_however_they_were_saved(text, encoding):
    assert keys.parse_key(text.encode(encoding), "a file") == KEY


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no key"),
        (f"{LINE}\n{LINE}", "no key"),
        (LINE + "a", "mistyped"),
        (LINE.replace("1-", "2-"), "format 2: upgrade"),
    ],
)
def test_a_bad_key_is_explained_but_never_quoted(text, cause):
    with pytest.raises(AuthError, match=cause) as caught:
        keys.parse_key(text.encode(), "a file")
    assert LINE[10:20] not in str(caught.value)


def test_a_key_given_in_place_of_its_file_is_not_echoed():
    with pytest.raises(UsageError, match="never an argument") as caught:
        keys.read_key_file(LINE)
    assert LINE not in str(caught.value)


def test_an_endless_key_file_is_refused():
    with pytest.raises(AuthError, match="no key"):
        keys.read_key_file("/dev/zero")


@settings(derandomize=True, deadline=None)
@given(st.integers(0, len(LINE)), st.integers(0, len(LINE)), st.binary(max_size=8))
def test_any_bytes_give_a_key_or_the_one_error(start, length, noise):
    data = LINE[:start].encode() + noise + LINE[start + length :].encode()
    try:
        assert len(keys.parse_key(data, "a file")) == 32
    except AuthError as error:
        assert "a file" in str(error)
