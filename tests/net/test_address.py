import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsync.errors import UsageError
from gcsync.net.address import Address, parse_address, unexpanded_notice


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("nas", Address("nas")),
        ("nas:", Address("nas")),
        ("nas:/", Address("nas")),
        ("nas:7000", Address("nas", 7000)),
        ("nas/a/b/", Address("nas", None, b"a/b")),
        ("nas/a./././", Address("nas", None, b"a.")),
        ("nas:7000/2024", Address("nas", 7000, b"2024")),
        ("nas:7000:a", Address("nas", 7000, b"a")),
        ("nas:photos", Address("nas", None, b"photos")),
        ("nas:2024x", Address("nas", None, b"2024x")),
        ("nas/me@home:1", Address("nas", None, b"me@home:1")),
        ("nas:me@home", Address("nas", None, b"me@home")),
        (b"nas/caf\xe9\n", Address("nas", None, b"caf\xe9\n")),
        ("::1", Address("::1")),
        ("[::1]:7000/a", Address("::1", 7000, b"a")),
        ("[fe80::1%eth0]:a", Address("fe80::1%eth0", None, b"a")),
        ("me@web", Address("web", None, b"", True, "me")),
        ("me@web:22", Address("web", None, b"22", True, "me")),
        ("me@web:/srv/", Address("web", None, b"/srv", True, "me")),
        ("me@web:/", Address("web", None, b"/", True, "me")),
        ("me@web:~/a $(b)", Address("web", None, b"a $(b)", True, "me")),
        ("me@web:./~b", Address("web", None, b"./~b", True, "me")),
        ("me@web:~$a.docx", Address("web", None, b"~$a.docx", True, "me")),
        ("nas/$RECYCLE.BIN", Address("nas", None, b"$RECYCLE.BIN")),
        ("me@corp@[::1]:a@b", Address("::1", None, b"a@b", True, "me@corp")),
        ("ssh://web", Address("web", None, b"", True)),
        ("ssh://web/~/a", Address("web", None, b"a", True)),
        ("ssh://me@[::1]:2222/srv", Address("::1", 2222, b"/srv", True, "me")),
    ],
)
def test_forms(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no host"),
        ("/tmp/x", "no host"),
        ("../x", "no host"),
        ("nas:0", "port"),
        ("nas:65536", "port"),
        pytest.param("nas:" + "9" * 5000, "port", id="long port"),
        ("nas:/etc", "served folder"),
        ("nas::backup/a", "write nas/backup/a"),
        ("me@nas::backup", "write nas/backup"),
        ("[::1]:7000::backup", r"write \[::1\]:7000/backup"),
        ("rsync://me@nas/backup", "write nas/backup"),
        ("C:\\Users", "Windows"),
        ("nas//etc", "served folder"),
        ("nas/a\0", "NUL"),
        ("[nas]", "IPv6"),
        ("[::1", "write HOST"),
        ("http://nas/a", "write HOST"),
        ("me@web/a", "USER@HOST:PATH"),
        ("me@-v:a", "host name"),
        ("ssh://-v/a", "host name"),
        ("me@a;b:c", "host name"),
        ("-v@web:a", "user name"),
        ("@web:a", "user name"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(UsageError, match=cause):
        parse_address(text)


@pytest.mark.parametrize(
    ("text", "path", "word"),
    [
        ("nas/~/a", b"~/a", "~"),
        ("me@web:~bob/a", b"~bob/a", "~bob"),
        ("ssh://web/~bob/a", b"/~bob/a", "~bob"),
        ("me@web:$HOME/a", b"$HOME/a", "$HOME"),
        ("nas/${dir}", b"${dir}", "${dir}"),
        ("nas/~draft.docx", b"~draft.docx", None),
    ],
)
def test_what_a_shell_would_expand_is_a_plain_name_with_a_notice(text, path, word):
    address = parse_address(text)
    assert address.path == path
    assert [f"expands {word}," in notice for notice in unexpanded_notice(address)] == [True] * bool(
        word
    )


def test_only_host_colon_path_may_mean_either():
    def parse(text):
        return parse_address(text, uses_ssh=lambda host: host.host != "paired")

    assert parse("nas:~/a/") == Address("nas", None, b"a", True)
    assert parse("[::1]:/") == Address("::1", None, b"/", True)
    assert not any(parse(text).ssh for text in ["paired:a", "nas", "nas/a:b", "nas:7000:a", "::1"])


def test_loopback():
    hosts = ["localhost", "LOCALHOST.", "127.0.0.2", "::1", "localhost.example", "10.0.0.1"]
    assert [host for host in hosts if Address(host).is_loopback] == hosts[:4]


PIECES = ["ssh://", "a", "é", "@", ":", "/", "[", "]", "::1", "%", "-", "~", "22", ".", " ", "\n"]


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.binary() | st.text())
def test_any_text_parses_or_is_refused(text):
    try:
        address = parse_address(text)
    except UsageError as error:
        assert "\n" not in str(error)
        return
    assert address.host[0] != "-"
    assert "/" not in address.host
    if address.path.isascii() and address.path.decode().isprintable() and b"~" not in address.path:
        assert parse_address(str(address)) == address
