"""Jobs, as real detached processes."""

import asyncio
import contextlib
import os
import signal
import socket
import stat
import subprocess
import sys

import pytest

import gcsync
from gcsync.cli import serve, start
from gcsync.cli.job_process import JobProcess, _restore_variables
from gcsync.cli.jobs import stop_job
from gcsync.cli.on_change import ChangeCommand
from gcsync.cli.start import _new_job
from gcsync.jobs import disks
from gcsync.jobs.definitions import Job
from gcsync.jobs.folder import JobFolder
from tests.support.processes import User, running, wait_until
from tests.support.trees import Link, write


@pytest.fixture
def user(tmp_path, monkeypatch):
    """The home folder is too long for a socket's address. This process shares the user's jobs."""
    home = tmp_path / ("a long name " * 8).strip()
    monkeypatch.setenv("XDG_STATE_HOME", str(home / ".state"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home / ".config"))
    yield User(home)
    for folder in home.glob(".state/gcsync/jobs/*"):
        JobFolder(folder.name).end_process()


def status():
    [job] = asyncio.run(gcsync.list_jobs())
    return job


def wait(name, **options):
    return asyncio.run(gcsync.wait_for_job(name, **{"timeout": 60} | options))


def test_the_life_of_a_sync_job(user):
    here, there = user.home / "site", user.home / "far/site"
    write(here, {"page": "1"})
    write(there, {"page": "other"})
    hook = "mkdir running && cat >>told && sleep 0.1 && rmdir running || touch overlapped"
    started = user.run("start", "--detached", "web", "sync", "site", "./far", "--on-change", hook)
    assert "nothing restarts it" in started.stderr
    [copy] = wait("web").conflicts
    assert not status().ok and os.path.dirname(copy) == str(here)
    os.unlink(copy)

    odd = "-x $(touch ran); `touch ran`\n"
    for number in range(3):
        write(here, {odd: "x" * number})
        job = wait("web")
        assert (there / odd).read_text() == "x" * number
    assert job.ok and job.last_change and job.wire_bytes
    wait_until(lambda: (user.home / "told").exists() and odd in (user.home / "told").read_text())
    assert str(here / odd) in (user.home / "told").read_text().split("\0")
    assert not (user.home / "ran").exists() and not (user.home / "overlapped").exists()

    assert f"web (process {job.pid})" in user.run("sync", "far/site", ".", code=6).stderr
    assert stat.S_IMODE(JobFolder("web").path.stat().st_mode) == 0o700
    assert stat.S_IMODE(JobFolder("web").socket.stat().st_mode) == 0o600
    for line in ["status"], ["wait", "web"]:
        loaded = user.run(*line, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert "gcsync.jobs" in loaded and "numpy" not in loaded and "gcsync.engine" not in loaded

    os.kill(job.pid, signal.SIGKILL)
    wait_until(lambda: status().state == "dead")
    assert user.json("status", code=9)["jobs"][0]["pid"] is None
    with pytest.raises(gcsync.JobError, match="is dead"):
        wait("web")
    user.run("start")
    assert wait("web").pid not in (None, job.pid)
    user.run("stop", "web")
    assert status().state == "stopped" and JobFolder("web").process() is None
    assert "Conflict in site/page" in user.run("logs", "web").stdout
    user.run("stop", "--forget", "web")
    assert asyncio.run(gcsync.list_jobs()) == []


def test_a_job_waits_for_its_server_which_is_a_job_too(user):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    write(user.home, {"site/page": "1"})
    user.run("key")
    assert "is waiting" in user.run("start", "up", "push", "site", f"127.0.0.1:{port}").stdout
    with pytest.raises(gcsync.JobError, match=rf"after 1 seconds.*waiting.*{port}"):
        wait("up", timeout=1)
    user.run("start", "inbox", "serve", "inbox", "--bind", "127.0.0.1", "--port", port)
    assert wait("up").ok and wait("inbox").state == "serving"
    assert (user.home / "inbox/site/page").read_text() == "1"

    line = "push", "site", f"127.0.0.1:{port}/other", "--delete"
    assert "--allow-delete" in user.run("start", "refused", *line, code=7).stderr
    assert [job.name for job in asyncio.run(gcsync.list_jobs())] == ["inbox", "up"]


def test_nothing_is_written_where_a_disk_is_missing(user):
    write(user.home, {"site/page": "1", "usb": None})
    entry = '[jobs.copy]\ncommand = "push site ./usb"\n'
    write(user.home, {".config/gcsync/jobs.toml": f'format = 1\n{entry}mounts = ["~/usb"]'})
    assert "take it out of `mounts`" in user.run("start", "copy").stdout
    assert os.listdir(user.home / "usb") == []
    write(user.home, {".config/gcsync/jobs.toml": f"format = 1\n{entry}"})
    assert status().edited
    write(user.home, {"usb/site/page/in the way": ""})
    user.run("start", "copy")
    with pytest.raises(gcsync.JobError, match=r"is behind\. site/page: "):
        wait("copy")
    assert list(status().problems) == ["site/page"]


def test_a_restarted_mirror_does_not_follow_another_folder(user):
    write(user.home, {"card/photo": "only copy", "other/junk": ""})
    user.run("start", "mirror", "pull", "./card", "backup", "--delete")
    os.kill(wait("mirror").pid, signal.SIGKILL)
    wait_until(lambda: status().state == "dead")
    (user.home / "card").rename(user.home / "unplugged")
    (user.home / "other").rename(user.home / "card")
    for line in ["start"], ["start", "mirror"]:
        assert "another folder" in user.run(*line).stdout
        os.kill(status().pid, signal.SIGKILL)
        wait_until(lambda: status().state == "dead")
    assert os.listdir(user.home / "backup/card") == ["photo"]


def test_a_large_deletion_that_nobody_could_be_asked_about_waits(user):
    write(user.home, {f"far/site/{number}": "only copy" for number in range(3)})
    person, terminal = os.openpty()
    line = "start", "up", "push", "site", "./far", "--delete"
    with running(user.start(*line, stdin=terminal, stderr=terminal)) as process:
        assert "is waiting" in process.stdout.read()
    os.close(person), os.close(terminal)
    write(user.home, {"site/page": ""})
    wait_until(lambda: "would remove 3 of the 3" in (status().message or ""))
    assert sorted(os.listdir(user.home / "far/site")) == ["0", "1", "2"]


def test_on_change_misses_nothing_and_never_overlaps_although_the_job_is_killed(user):
    write(user.home, {"site/page": "1"})
    hook = "mkdir running || touch overlapped; until test -e go; do sleep 0.05; done; "
    hook += "cat >>told; rmdir running"
    user.run("start", "up", "push", "site/page", "./far", "--on-change", hook)
    wait_until(lambda: JobFolder("up").read("report").get("untold"))
    os.kill(wait("up").pid, signal.SIGKILL)
    wait_until(lambda: status().state == "dead")
    user.run("start")
    wait("up")
    write(user.home, {"told": "", "go": ""})
    wait_until(lambda: (user.home / "told").read_text() == f"{user.home}/far/page\0" * 2)
    assert not (user.home / "overlapped").exists()


def test_a_job_leaves_out_the_files_of_jobs(user, tmp_path):
    from gcsync.cli.job_command import JobCommand

    theirs = {".config/gcsync/jobs.toml": "", ".state/gcsync/jobs/x/launch": "", "other": ""}
    write(tmp_path / "far" / user.home.name, theirs)
    asyncio.run(JobCommand(["sync", str(user.home), str(tmp_path / "far")]).transfer().run())
    assert [path for path in theirs if (user.home / path).exists()] == ["other"]


@pytest.mark.parametrize(
    "own",
    [
        {".config/gcsync/jobs.toml": Link("../../dotfiles/jobs.toml")},
        {".config/gcsync": Link("../dotfiles")},
    ],
)
def test_a_job_leaves_out_the_symlinks_that_lead_to_the_files_of_jobs(user, tmp_path, own):
    from gcsync.cli.job_command import JobCommand

    write(user.home, {"dotfiles/jobs.toml": "ours", **own})
    write(tmp_path / "far/.config", {"gcsync/jobs.toml": "a peer's", "other": ""})
    asyncio.run(JobCommand(["pull", f"{tmp_path}/far/.config", str(user.home)]).transfer().run())
    assert (user.home / ".config/gcsync/jobs.toml").read_text() == "ours"
    assert (user.home / ".config/other").exists()


@pytest.mark.parametrize(
    "line",
    [
        *("sync a ./b --force", "push -n a ./b", "push a ./b --files-from -", "push - ./b --as a"),
        *("pull ./a --stdout", "push a ./b --sqlite", "ls a", "serve --stdio"),
    ],
)
def test_a_line_that_no_job_can_run(line):
    from gcsync.cli.job_command import JobCommand

    with pytest.raises(gcsync.UsageError, match="job"):
        JobCommand(line.split())


def test_stop_signals_only_the_holder_of_the_lock(user):
    """Here the number of the job's last process has gone to another, wherever it was noted."""
    folder = JobFolder("old")
    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as other:
        folder.write("report", {"state": "in step", "pid": other.pid})
        (folder.path / "lock").write_text(str(other.pid))
        folder.end_process()
        with contextlib.suppress(BrokenPipeError):
            other.communicate(b"\n")
    assert other.returncode == 0


def test_on_change_runs_once_after_a_run_that_changed_something(user):
    write(user.home, {"site/page": "1"})
    line = "push", "site/page", "./far", "--on-change", "cat >>told; echo noise; exit 3"
    assert user.json(*line, code=8)["changes"] == []
    user.run(*line)
    assert (user.home / "told").read_text() == f"{user.home}/far/page\0"


def test_a_new_job_knows_of_a_disk_that_is_not_mounted_yet(user, tmp_path, monkeypatch):
    write(tmp_path, {"fstab": f"# disks\nLABEL=x {tmp_path}/my\\040usb ext4 noauto 0 0\n"})
    monkeypatch.setattr(disks, "_FSTAB", tmp_path / "fstab")
    job = _new_job("up", ["push", "/Volumes/no card/photos", f"{tmp_path}/my usb/backup"])
    assert {"/Volumes/no card", f"{tmp_path}/my usb"} <= set(job.mounts)
    assert not disks.absent_mounts([f"{tmp_path}/my usb2"])


def test_serve_makes_no_empty_folder_in_place_of_one_on_an_absent_disk(tmp_path, monkeypatch):
    write(tmp_path, {"fstab": f"LABEL=x {tmp_path}/usb ext4 nofail 0 0\n", "usb": None})
    monkeypatch.setattr(disks, "_FSTAB", tmp_path / "fstab")
    with pytest.raises(gcsync.FileError, match="No disk is mounted"):
        serve._make(tmp_path / "usb/share")
    assert not os.listdir(tmp_path / "usb")


def test_an_unset_variable_serves_nothing(user):
    assert "write . for" in user.run("serve", "--stdio", "", code=2).stderr
    listening = serve.listen("", serve.ServeOptions(bind="127.0.0.1", port=0))
    with pytest.raises(gcsync.UsageError, match="unset"):
        asyncio.run(asyncio.wait_for(listening, 5))


def test_a_job_does_not_follow_its_directory_to_another_name(user, monkeypatch):
    write(user.home, {"backup": None})
    monkeypatch.chdir(user.home / "backup")
    JobFolder("down").write("launch", {"folders": [os.getcwd()]})
    process = JobProcess(Job("down", ("pull", "nas/photos"), os.getcwd()), JobFolder("down"))
    (user.home / "backup").rename(user.home / "last year")
    with pytest.raises(gcsync.FileError, match="Cannot enter its directory"):
        process.check_disks()
    write(user.home, {"backup": None})
    process.check_disks()
    assert os.path.samefile(".", user.home / "backup")


def test_a_script_that_fails_to_revive_a_job_does_not_vouch_the_next_time(user, monkeypatch):
    def refuse(*_):
        raise gcsync.AuthError("The server holds another key.")

    write(user.home, {"site": None})
    monkeypatch.chdir(user.home)
    monkeypatch.setattr(start, "someone_is_there", lambda: False)
    monkeypatch.setattr(start, "_announce", lambda *_: None)
    seen = {"conditions": {"73697465": ["01", True, {}]}, "unconfirmed": True}
    monkeypatch.setattr(start, "_launch", lambda folder, _: folder.write("report", seen))
    start.start("up", ["push", "site", "./far", "--delete"], detached=True)
    monkeypatch.setattr(start, "_launch", refuse)
    for _ in range(2):
        with pytest.raises(gcsync.AuthError):
            start.start("up", detached=True)
    assert JobFolder("up").read("report") == seen


def test_on_change_takes_over_no_path_of_folders_that_the_job_has_left():
    command = ChangeCommand("xargs -0 rm", {"site": "/srv/site"})
    command.take_over(["/srv/site", "/srv/site/page", "/srv/site2/page"])
    assert command.untold() == ["/srv/site", "/srv/site/page"]


def test_a_mirror_waits_if_a_disk_appears_that_start_has_not_seen(user, monkeypatch):
    monkeypatch.chdir("/")
    JobFolder("up").write("launch", {"folders": ["/dev/backup"], "disks": []})
    process = JobProcess(Job("up", ("push",), "/"), JobFolder("up"))
    process.check_disks()
    process._asks_before_deleting = True
    with pytest.raises(gcsync.FileError, match="has been mounted on '/dev'"):
        process.check_disks()


def test_a_mirror_waits_while_another_disk_has_the_place_of_its_own(user, tmp_path, monkeypatch):
    def check(uuid):
        """Each check is a new process, as after a reboot. /dev/null plays the disk's device."""
        write(tmp_path, {f"by-uuid/{uuid}": Link(os.devnull)})
        try:
            process = JobProcess(Job("up", ("push",), "/", ("/dev",)), JobFolder("up"))
            process._asks_before_deleting = True
            process.check_disks()
        finally:
            (tmp_path / "by-uuid" / uuid).unlink()

    def stat_on_the_disk(path, real=os.stat, **options):
        fields = real(path, **options)
        on_disk = (*fields[:2], real(os.devnull).st_rdev, *fields[3:])
        return os.stat_result(on_disk) if path == "/dev" else fields

    monkeypatch.chdir("/")
    monkeypatch.setattr(disks, "_BY_UUID", tmp_path / "by-uuid")
    monkeypatch.setattr(os, "stat", stat_on_the_disk)
    JobFolder("up").write("launch", {"folders": ["/dev/backup"], "disks": []})
    check("1111-AAAA")
    with pytest.raises(gcsync.FileError, match="Another disk has been mounted on '/dev'"):
        check("2222-BBBB")
    check("1111-AAAA")


@pytest.mark.parametrize(
    "line", ["push site / --as dev", "push dev /", "pull ./dev /", "pull 127.0.0.1/dev /"]
)
def test_a_job_minds_the_disk_whose_mount_point_is_the_copy(user, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    assert "/dev" in _new_job("up", line.split()).mounts


def test_a_job_takes_no_key_from_the_shell_that_revives_it(monkeypatch):
    monkeypatch.setenv("GCSYNC_KEY", "another server's")
    _restore_variables({})
    assert "GCSYNC_KEY" not in os.environ


def test_a_job_keeps_its_key_when_it_is_started_from_another_shell(user, monkeypatch):
    monkeypatch.setattr(start, "_launch", lambda *_: None)
    monkeypatch.setattr(start, "_announce", lambda *_: None)
    monkeypatch.setenv("GCSYNC_KEY", "its own")
    start.start("inbox", ["serve"], detached=True)
    stop_job(JobFolder("inbox"))
    monkeypatch.delenv("GCSYNC_KEY")
    start.start("inbox", detached=True)
    assert JobFolder("inbox").read("variables")["GCSYNC_KEY"] == "its own"


def test_the_pattern_for_the_files_of_jobs_hides_nothing_in_another_source(user, tmp_path):
    from gcsync.cli.job_command import JobCommand

    write(user.home, {".state": None, "src/other": ""})
    line = ["push", str(user.home / ".state"), str(user.home / "src"), str(tmp_path / "far")]
    JobCommand(line).transfer()
    write(user.home, {"src/gcsync/work": ""})
    with pytest.raises(gcsync.UsageError, match="a job of its own"):
        JobCommand(line).transfer()


def test_pairing_does_not_redirect_a_job(user, monkeypatch):
    line = ["push", "site", "127.0.0.1:www"]
    assert _new_job("up", line).command[2] == "ssh://127.0.0.1/~/www"
    monkeypatch.setenv("GCSYNC_KEY", "a server's")
    assert _new_job("up", line).command[2] == "127.0.0.1/www"
    with pytest.raises(gcsync.UsageError, match=r"write '127\.0\.0\.1/www'"):
        start._check(Job("edited", tuple(line), str(user.home)))


def test_a_job_is_not_in_step_with_a_folder_that_its_path_has_left(user):
    write(user.home, {"old/site/page": "1", "new/site/page": "2", "data": Link("old")})
    user.run("start", "--detached", "up", "push", "data/site", "./far")
    (user.home / "data").unlink()
    (user.home / "data").symlink_to("new")
    with pytest.raises(gcsync.JobError, match="now leads to"):
        wait("up", timeout=1.5)
