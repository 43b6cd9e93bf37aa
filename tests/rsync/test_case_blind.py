"""Copies from, to and by way of a real exFAT disk, which ignores case and stores no modes."""

import os
from pathlib import Path

import pytest

from gcsync.files.update import sent_links
from tests.support.loop_disks import loop_disk
from tests.support.trees import LONG_AGO, Link, names, write


@pytest.fixture
def usb(tmp_path):
    (folder := tmp_path / "usb").mkdir()
    with loop_disk("exfat", 16 << 20, tmp_path / "disk", folder):
        yield folder


def test_a_namesake_of_the_same_size_and_time_is_not_replaced(rsync, tmp_path, usb):
    write(tmp_path / "src", {"a": "lower", "build": None, "same": "1"}, LONG_AGO)
    write(usb, {"A": "upper", "BUILD": "mine", "SAME": "1"}, LONG_AGO)
    os.utime("src/build", ns=(LONG_AGO, LONG_AGO))
    rsync("-a --inplace --remove-source-files src/ usb", code=23)
    assert (names(usb), names(tmp_path / "src")) == (["A", "BUILD", "same"], ["a", "build"])
    assert (usb / "A").read_text() == "upper"


def test_a_source_is_known_in_any_spelling(rsync, usb):
    write(usb, {"top/sub/f": "source", "other/f": "old"}, LONG_AGO)
    rsync("-a --delete usb/TOP/sub/ usb/top")
    assert names(usb / "top") == ["f", "sub", "sub/f"]
    rsync("-a --backup-dir=../TOP usb/top/ usb/other", code=1)


def test_a_backup_folder_is_known_in_any_spelling(rsync, tmp_path, usb):
    write(tmp_path / "src", {"f": "newer", "old/f": "synced"}, LONG_AGO)
    write(usb, {"dst/f": "old", "dst/kept/g": "backup"}, LONG_AGO)
    rsync("-a --backup-dir=OLD src/ usb/dst")
    assert [(usb / "dst/old" / name).read_text() for name in ("f", "f~")] == ["synced", "old"]
    rsync("-a --delete --backup-dir=../DST/kept/today src/ usb/dst")
    assert (usb / "dst/kept/g").read_text() == "backup"


def test_a_temp_dir_lends_no_attributes(rsync, tmp_path, usb):
    write(tmp_path, {"src/f": "secret"}, LONG_AGO + 1)
    os.chmod("src/f", 0o600)
    rsync("-a -T ../usb src/ dst")
    status = Path("dst/f").stat()
    assert (status.st_mode & 0o777, status.st_mtime_ns, names(usb)) == (0o600, LONG_AGO + 1, [])


def test_a_symlinks_target_is_known_in_any_spelling(rsync, tmp_path, usb):
    write(tmp_path, {"usb/dot/rc": "only", "home/rc": Link(usb / "DOT/rc")})
    assert "own content is in its place" in rsync("-a home/rc usb/dot/", code=23).err


def test_a_sent_symlink_is_known_in_any_spelling(tmp_path):
    write(tmp_path, {"IN/link": Link("/")})
    sent_links.remember([(bytes(tmp_path / "In/link"), b"/")])
    assert sent_links.is_remembered(bytes(tmp_path / "IN/link"))
