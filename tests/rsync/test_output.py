"""What scripts and programs read: lines, logs and the version."""

import datetime
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from gcsync import UsageError
from gcsync.cli.rsync.log import LogFile
from gcsync.cli.rsync.stop_time import next_moment
from tests.rsync.conftest import FAR_END
from tests.support.processes import GCSYNC
from tests.support.trees import LONG_AGO, Link, names, write


def logged():
    lines = Path("log").read_text().splitlines()
    return [re.fullmatch(r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[\d+\] (.*)", it)[1] for it in lines]


def test_the_log_has_the_changes_and_a_refusal(rsync, tmp_path):
    write(tmp_path, {"src/a\x1b": "12"})
    assert not rsync("-aq --log-file log --log-file-format='%o %f %l' src/a\x1b dst/").out
    rsync("--iconv=x src/ dst --log-file=log", code=1)
    assert logged()[1] == r"send src/a\#033 2"
    assert re.match("rsync: .*--iconv", logged()[-2])
    assert logged()[-1].startswith("rsync error: syntax or usage error (code 1)")


def test_only_a_full_disk_reads_as_one(capsys):
    LogFile(None).error("Cannot write 'f': No space left on device; free some space.", 11)
    LogFile(None).failure("a: No space left on device", "Permission denied")
    full, denied = capsys.readouterr().err.splitlines()
    assert "No space left on device (28)" in full and "(28)" not in denied
    assert denied.startswith("rsync: ") and denied.endswith("Permission denied (13)")


def test_the_version_says_what_this_is_and_what_it_has(rsync):
    text = rsync("--version").out
    listed = re.split(r",\s+", re.search(r"Capabilities:\s+(.+)\n\n", text, re.DOTALL)[1])
    assert "gcsync" in text.splitlines()[0] and {"inplace", "no iconv"} <= set(listed)
    assert ("ACLs" in listed) == hasattr(os, "listxattr")
    assert json.loads(rsync("-VV").out)["capabilities"]["batchfiles"] is False


def test_the_fields_of_a_format(rsync, tmp_path):
    write(tmp_path, {"src/f": "x" * 1234, "src/l": Link("abc")}, LONG_AGO)
    os.chmod("src/f", 0o640)
    lines = rsync("-a ./src/f src/l new/", "--out-format=%f|%-3n|%'l|%b|%B|%%|%z").out.splitlines()
    assert lines == ["src/f|f  |1,234|1234|rw-r-----|%|%z", "src/l|l  |3|0|rwxrwxrwx|%|%z"]
    lines = rsync(f"-aR --out-format=%n {tmp_path}/src/f other").out.splitlines()
    assert lines[-1] == f"{tmp_path}/src/f"


@pytest.mark.parametrize("destination", ["dst", "far:dst"])
def test_remarks(rsync, tmp_path, destination):
    write(tmp_path, {"src/newer": "", "src/same": "", "dst/same": "", "src/f": "1"}, LONG_AGO)
    write(tmp_path, {"dst/f": "", "src/large": "123"}, LONG_AGO)
    write(tmp_path, {"dst/newer": ""})
    line = f"-aiiub --max-size=2 --info=skip,backup src/ {destination}"
    assert rsync(line, *FAR_END).out.replace("<", ">").splitlines() == [
        "large is over max-size",
        "newer is newer",
        ".d          ./",
        ">f.s....... f",
        ".f          same",
        "backed up f to f~",
    ]


@pytest.mark.parametrize("dry_run", ["", "-n"])
def test_equal_content_is_no_checksum_difference(rsync, tmp_path, dry_run):
    write(tmp_path, {"src/a": "1", "dst/a": "1"}, LONG_AGO)
    os.link("dst/a", "other")
    assert "a" not in rsync(f"-aic {dry_run} --link-dest={tmp_path}/dst src/a new/").out.split()
    os.chmod("src/a", 0o700)
    assert rsync(f"-aic {dry_run} src/a dst/").out == ".f...p..... a\n"


def test_progress_counts_down_and_the_statistics_are_whole(rsync, tmp_path):
    write(tmp_path / "src", {"a/x": "1", "b": "1", "c": "1"})
    text = rsync("-aP --stats src/ dst").out
    assert re.findall(r"xfr#(\d), to-chk=(\d)/5", text) == [("1", "3"), ("2", "2"), ("3", "0")]
    assert re.findall("File list (.*):", text) == ["size", "generation time", "transfer time"]


def test_an_unsafe_symlink_gets_no_backup_with_safe_links(rsync, tmp_path):
    write(tmp_path, {"src/a": "", "src/b": "", "dst/a": Link("../../x"), "dst/b": Link("a")})
    rsync("-ab --safe-links src/ dst")
    assert names(tmp_path / "dst") == ["a", "b", "b~"]


@pytest.mark.parametrize(
    "command",
    [
        ["rsync", "-av", *FAR_END, "src", "far:dst"],
        ["push", "-v", "src", "./dst"],
    ],
)
def test_lines_come_early_and_a_stopped_run_has_listed_all_it_did(tmp_path, command):
    write(tmp_path / "src", {f"file{number}": os.urandom(100_000) for number in range(150)})
    line = [*GCSYNC, *command, "--bwlimit=2m"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        first = next(line for line in process.stdout if "src/file" in line)
        process.send_signal(signal.SIGTERM)
        listed = re.findall(r"src/(file\d+)", first + process.stdout.read())
    assert process.returncode and len(listed) < 150
    assert sorted(listed) == [it for it in names(tmp_path / "dst/src") if it.startswith("file")]


def test_a_stop_time_is_the_next_that_fits():
    now = datetime.datetime(2027, 1, 31, 12, 30)
    times = {
        ":10": (1, 31, 13, 10),
        "6:00": (2, 1, 6, 0),
        "30": (3, 30),
        "27/2/3T4:5": (2, 3, 4, 5),
    }
    for text, parts in times.items():
        assert next_moment(text, now) == datetime.datetime(2027, *parts)
    for text in "2000-01-01T00:00", "25:00", "soon", "":
        with pytest.raises(UsageError):
            next_moment(text, now)
