"""What travels only on request: owners, setuid, hard links, extended attributes and devices."""

import errno
import os
import pwd
import stat
import struct
import tempfile

import pytest

import gcsync
from gcsync.files.listing import extras
from tests.support.apart import as_ordinary_user
from tests.support.channels import speaking
from tests.support.transfers import changes, wire
from tests.support.trees import LONG_AGO, Link, names, noise, write

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="It takes root.")
DATA = noise(50_000)
ANYONE = 2**32 - 1


def has_xattrs():
    with tempfile.NamedTemporaryFile() as file:
        try:
            os.setxattr(file.name, "user.a", b"1")
            os.setxattr(file.name, "system.posix_acl_access", acl(4242))
        except (OSError, AttributeError):
            return False
    return True


def acl(user):
    entries = (1, 6, ANYONE), (2, 4, user), (4, 4, ANYONE), (16, 4, ANYONE), (32, 0, ANYONE)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


@pytest.fixture
def copy(copy):
    copy.server = {"allow_owners": True}
    return copy


def described(root):
    found = {}
    for name in names(root):
        path, status = root / name, (root / name).lstat()
        listed = os.listxattr(path, follow_symlinks=False)
        xattrs = {key: os.getxattr(path, key, follow_symlinks=False) for key in listed}
        found[name] = status.st_mode, status.st_uid, status.st_gid, status.st_rdev, xattrs
    return found


@as_root
def test_owners_and_setuid_arrive_and_are_updated(copy):
    write(copy.source / "tree", {"d/f": "1", "l": Link("d"), "program": "2"}, LONG_AGO)
    for user in 4242, 4343:
        for name in "d", "d/f", "l", "program":
            os.lchown(copy.source / "tree" / name, user, user + 1)
        (copy.source / "tree/program").chmod(0o6755)
        result = copy.exactly(owners=True, groups=True, setuid=True)
        assert described(copy.target) == described(copy.source)
    assert (result.attributes, result.updated) == (4, 0)
    assert changes(copy(owners=True, groups=True, setuid=True, itemize=True)) == {}


@as_root
def test_they_stay_behind_unless_asked_for(copy):
    write(copy.source, {"tree/program": "1"})
    os.chown(copy.source / "tree/program", 4242, 4242)
    (copy.source / "tree/program").chmod(0o6755)
    copy(groups=True)
    assert described(copy.target)["tree/program"][:3] == (stat.S_IFREG | 0o755, 0, 4242)


def test_owners_go_by_name_where_both_machines_know_it():
    known = next(entry for entry in pwd.getpwall() if entry.pw_uid)
    translate = extras.translator(extras.Owners({7777: known.pw_name.encode(), 8888: b"?"}, {}))
    xattrs = ((b"system.posix_acl_access", acl(7777)),)
    found = translate(extras.Extras(7777, 7777, xattrs=xattrs))
    assert (found.user, found.group, found.xattrs[0][1]) == (known.pw_uid, 7777, acl(known.pw_uid))
    assert translate(extras.Extras(8888)).user == 8888


@as_ordinary_user
def test_an_ordinary_user_keeps_the_files_and_settles(sync):
    sync.server = {"allow_owners": True}
    write(sync.source, {"tree/f": "1"})
    sync.exactly(owners=True, groups=True)
    assert changes(sync(owners=True, groups=True, itemize=True)) == {}


def test_extended_attributes_and_acls(copy):
    write(copy.source, {"tree/d/f": "1"}, LONG_AGO)
    file, folder = copy.source / "tree/d/f", copy.source / "tree/d"
    try:
        os.setxattr(file, "user.colour", b"\0red")
        os.setxattr(file, "system.posix_acl_access", acl(4242))
        os.setxattr(folder, "system.posix_acl_default", acl(4343))
    except (OSError, AttributeError):
        pytest.skip("The disk has no extended attributes.")
    copy(xattrs=True)
    assert os.listxattr(copy.target / "tree/d/f") == ["user.colour"]
    os.removexattr(file, "user.colour")
    os.setxattr(file, "user.shape", b"")
    assert copy.exactly(xattrs=True, acls=True).attributes == 2
    assert described(copy.target) == described(copy.source)

    write(copy.source, {"tree/d/plain": "2"})  # which must not keep what its folder gives it
    os.removexattr(copy.source / "tree/d/plain", "system.posix_acl_access")
    copy.exactly(xattrs=True, acls=True)
    assert described(copy.target) == described(copy.source)


@as_root
def test_devices_and_fifos(copy):
    write(copy.source, {"tree": None})
    write(copy.target, {"tree/pipe": "a file"})
    os.mkfifo(copy.source / "tree/pipe")
    for minor in 3, 5:
        (copy.source / "tree/device").unlink(missing_ok=True)
        os.mknod(copy.source / "tree/device", stat.S_IFCHR | 0o640, os.makedev(1, minor))
        assert copy.exactly(devices=True, specials=True).skipped == ()
        assert described(copy.target) == described(copy.source)


@pytest.mark.parametrize("name", ["owners", "groups", "setuid", "xattrs", "acls", "devices"])
def test_a_key_never_means_root(push, name):
    write(push.source, {"tree/f": "1"})
    with pytest.raises(gcsync.RefusedError, match="--allow-owners"):
        push(**{name: True})
    assert names(push.target) == []


def test_an_old_server_is_named_before_anything_changes(sync):
    write(sync.source, {"tree/f": "1"})
    with speaking(version=1), pytest.raises(gcsync.ProtocolError, match=r"--hard-links.*127\.0"):
        sync(hard_links=True)
    assert names(sync.target) == []


def under_ten_names(tree):
    write(tree, {"0": DATA, "d": None, "other": DATA[::-1]}, LONG_AGO)
    for number in range(1, 10):
        os.link(tree / "0", tree / "d" / str(number))


def groups(root):
    by_inode = {}
    for name in names(root):
        by_inode.setdefault((root / name).lstat().st_ino, []).append(name)
    return sorted(by_inode.values())


def test_one_file_under_ten_names_crosses_once_even_as_copies(sync):
    under_ten_names(sync.source / "tree")
    assert sync.exactly().literal_bytes == 2 * len(DATA)
    assert max(map(len, groups(sync.target))) == 1


def test_hard_links_are_made_kept_and_mended(copy):
    under_ten_names(tree := copy.source / "tree")
    copy()
    steps = [
        lambda: None,
        lambda: write(tree, {"0": DATA + b"edited"}),
        lambda: (tree / "0").chmod(0o600),
        lambda: os.link(tree / "other", tree / "a new first name"),
    ]
    for step in steps:
        step()
        assert wire(copy.exactly(hard_links=True)) < 2500
        assert groups(copy.target) == groups(copy.source)
        for checksum in False, True:
            assert changes(copy(hard_links=True, itemize=True, checksum=checksum)) == {}


@pytest.mark.parametrize("hard_links", [False, True])
def test_a_further_name_gets_the_new_content_and_not_the_old_of_that_size(copy, hard_links):
    under_ten_names(copy.source / "tree")
    write(copy.target, {"tree/0": noise(len(DATA), 1)})
    copy.exactly(hard_links=hard_links)


def test_a_further_name_is_not_copied_from_a_file_that_only_its_size_vouches_for(copy):
    under_ten_names(copy.source / "tree")
    write(copy.target, {"tree/0": noise(len(DATA), 1)})
    copy(size_only=True)
    assert [path.read_bytes() for path in copy.target.rglob("9")] == [DATA]


def test_nor_from_one_that_only_its_size_and_time_vouch_for(copy):
    under_ten_names(copy.source / "tree")
    write(copy.target, {"tree/0": noise(len(DATA), 1)}, LONG_AGO)
    copy()
    assert (copy.target / "tree/d/9").read_bytes() == DATA


def test_a_name_in_a_folder_that_is_passed_over_leads_no_other(copy):
    under_ten_names(copy.source / "tree")
    write(copy.target, {"tree/d": "a file"})
    assert not copy(hard_links=True, ignore_existing=True).failures
    assert (copy.target / "tree/0").read_bytes() == DATA


def test_a_dry_run_that_compares_hard_links_finds_nothing_to_do(copy):
    under_ten_names(copy.source / "tree")
    copy(hard_links=True)
    assert changes(copy(hard_links=True, checksum=True, dry_run=True)) == {}


@pytest.mark.parametrize("checksum", [False, True])
def test_copies_that_stand_in_for_hard_links_are_made_once(copy, monkeypatch, checksum):
    def refuse(*arguments, **options):
        raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))

    under_ten_names(copy.source / "tree")
    monkeypatch.setattr(os, "link", refuse)
    copy.exactly(hard_links=True)
    write(copy.target, {"tree/d/9": DATA[::-1]}, LONG_AGO + (not checksum))
    result = copy.exactly(hard_links=True, checksum=checksum, itemize=True)
    assert changes(result) == {"tree/d/9": "updated"}


def test_one_name_of_a_file_gives_way_to_a_folder_and_another_is_replaced(copy):
    write(copy.target, {"tree/a": "old"})
    os.link(copy.target / "tree/a", copy.target / "tree/b")
    write(copy.source, {"tree/a/inner": "1", "tree/b": "newer"})
    copy.exactly()


@pytest.mark.parametrize("stray", [None, 0, 70_000, 150_000, 299_999])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_copy_with_other_holes_is_compared_and_not_written_again(copy, stray, sparse):
    def make(path, *parts):
        with open(path, "wb") as file:
            for at, data in parts:
                os.pwrite(file.fileno(), data, at)
            file.truncate(300_000)
        os.utime(path, ns=(LONG_AGO, LONG_AGO))

    make(copy.source / "tree", (65_536, DATA))
    zeros = (200_000, bytes(20_000)) if sparse else (0, bytes(300_000))
    make(copy.target / "tree", zeros, (65_536, DATA), *[(stray, b"!")] * (stray is not None))
    assert copy(dry_run=True).updated == copy.exactly().updated == (stray is not None)


with_xattrs = pytest.mark.skipif(not has_xattrs(), reason="The disk has no extended attributes.")


@with_xattrs
@as_ordinary_user
def test_attributes_of_what_is_read_only_are_updated(sync):
    write(sync.source, {"tree/f": "1", "tree/d": None})
    sync.server = {"allow_owners": True}
    for value in b"1", b"2":
        for name in "tree/f", "tree/d":
            (sync.source / name).chmod(0o755)
            os.setxattr(sync.source / name, "user.a", value)
            (sync.source / name).chmod(0o555)
        sync.exactly(xattrs=True)
        assert {os.getxattr(path, "user.a") for path in sync.target.glob("tree/*")} == {value}


@as_ordinary_user
def test_a_file_of_zeros_replaces_one_that_cannot_be_read(sync):
    write(sync.source, {"tree": bytes(9000)})
    write(sync.target, {"tree": DATA[:9000]})
    (sync.target / "tree").chmod(0)
    sync.exactly()


@with_xattrs
def test_an_attribute_that_is_too_large_for_the_disk_stops_nothing(copy, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write(copy.source, {"tree/f": "1"})
    os.setxattr(copy.source / "tree/f", "user.a", b"1")
    monkeypatch.setattr(os, "setxattr", refuse)
    copy.server = {"allow_owners": True}
    assert "extended attributes" in copy.exactly(xattrs=True).notices[0]


@with_xattrs
def test_without_modes_a_default_acl_takes_the_place_of_the_umask(copy):
    entries = (struct.pack("<HHI", tag, bits, ANYONE) for tag, bits in ((1, 7), (4, 7), (32, 0)))
    os.setxattr(copy.target, "system.posix_acl_default", struct.pack("<I", 2) + b"".join(entries))
    write(copy.source, {"tree/f": "1"})
    (copy.source / "tree").chmod(0o777)
    (copy.source / "tree/f").chmod(0o666)
    copy(modes=False)
    modes = [stat.S_IMODE((copy.target / name).stat().st_mode) for name in ("tree", "tree/f")]
    assert modes == [0o770, 0o660]
