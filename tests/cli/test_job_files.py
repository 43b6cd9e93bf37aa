"""The file of jobs, the log, and what is handed to systemd and launchd."""

import os
import plistlib
import shutil
import subprocess

import pytest

import gcsync
from gcsync.jobs import definitions, log
from gcsync.jobs.definitions import Job
from gcsync.jobs.folder import JobFolder
from gcsync.jobs.supervisors import Launchd, Systemd, best_supervisor

GOOD = '# mine\nformat = 1\n\n[jobs.a]  # the first\ncommand = [\n  "serve",\n]\n'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / 'con"fig 100% $HOME\\'))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (GOOD + "directory = /srv\n", 8, "Invalid value"),
        (GOOD + "\n# c\ndirectry = '/srv'\n", 10, "'directry' is none of"),
        (GOOD + "directory = 'srv'", 8, "must start with /"),
        (GOOD + "mounts = [\n'/a',\n3]\n", 8, "not text"),
        (GOOD + "mounts = [\n'/a',\n", 8, "Invalid value"),
        (GOOD + "[jobs.b]\ndirectory = '/'\n", 8, "no `command`"),
        (GOOD + "[jobs.b]\ncommand = 'rm -rf x'\n", 9, "must start with push"),
        (GOOD + "[jobs.'../b']\ncommand = 'serve'\n", 8, "name"),
        (GOOD + "[jobs.a]\n", 8, "twice"),
        (GOOD.replace("= 1", "= 2"), 2, "later gcsync"),
        (GOOD.replace("format = 1", ""), 1, "format = 1"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_mistake_names_its_line(text, line, cause, end):
    with pytest.raises(gcsync.UsageError, match=f"jobs.toml, line {line}: .*{cause}"):
        definitions.parse_jobs(text.replace("\n", end))


def test_adding_and_removing_keeps_comments_and_a_symlink(tmp_path):
    (real := tmp_path / "dotfiles.toml").write_text(GOOD)
    definitions.jobs_file().parent.mkdir(parents=True)
    definitions.jobs_file().symlink_to(real)
    job = Job(
        "b.c", ("push", os.fsdecode(b'caf\xe9 %41"'), './\u00e9\x7f"\\\x1b\n'), "/", ("/mnt",)
    )
    definitions.add_job(job)
    assert definitions.read_jobs() == {"a": Job("a", ("serve",), str(tmp_path)), "b.c": job}
    real.write_text(real.read_text().replace('[jobs."b.c"]', '# about b\n[jobs."b.c"]') + "# end\n")
    definitions.remove_job("a")
    assert definitions.read_jobs() == {"b.c": job}
    definitions.remove_job("b.c")
    assert real.read_text() == "# mine\nformat = 1\n\n# about b\n# end\n"


def test_an_edit_that_would_change_another_job_is_refused():
    definitions.jobs_file().parent.mkdir(parents=True)
    text = 'format = 1\njobs = {a = {command = "serve"}, b = {command = "serve"}}\n'
    definitions.jobs_file().write_text(text)
    with pytest.raises(gcsync.UsageError, match="cannot edit"):
        definitions.remove_job("a")
    assert definitions.jobs_file().read_text() == text


def test_the_log_is_bounded_and_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "MOST_FILE_BYTES", 1000)
    for number in range(200):
        log.append(tmp_path / "log", b"line %d \x1b[2J\n" % number)
    assert 1000 <= sum(file.stat().st_size for file in tmp_path.glob("log*")) < 2100
    lines = list(log.read_lines(tmp_path / "log", 20, follow=False))
    assert [line[20:] for line in lines] == [b"line %d \\x1b[2J" % n for n in range(180, 200)]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    (unit := tmp_path / "gcsync-web.service").write_text(Systemd(JobFolder("web")).unit_text())
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
    line = "systemd-analyze", "--user", "--man=no", "verify", unit
    done = subprocess.run(line, capture_output=True, text=True, env=environment)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Stand-ins for systemctl and launchctl note their arguments in this file."""
    for name in "systemctl", "launchctl":
        (tmp_path / name).write_text('#!/bin/sh\necho "$*" >>"$HOME/calls"; echo "$ANSWER"')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path / "calls"


def test_a_unit_is_enabled_and_withdrawn(calls, tmp_path, monkeypatch):
    monkeypatch.setenv("ANSWER", "HOME=/somebody/else")
    assert best_supervisor(JobFolder("web")).name == "detached"
    monkeypatch.setenv("ANSWER", f"HOME={tmp_path}")
    monkeypatch.delenv("XDG_CONFIG_HOME")
    (systemd := best_supervisor(JobFolder("web"))).start()
    unit = tmp_path / ".config/systemd/user/gcsync-web.service"
    assert '"-P" "-m" "gcsync" "run-job" "web"\n' in unit.read_text()
    assert calls.read_text().endswith("daemon-reload\n--user enable --now gcsync-web.service\n")
    systemd.withdraw()
    assert "--user disable --now gcsync-web.service" in calls.read_text() and not unit.exists()


def test_an_agent_is_loaded_and_withdrawn(calls, tmp_path):
    (launchd := Launchd(JobFolder("web"))).start()
    agent = tmp_path / "Library/LaunchAgents/gcsync.web.plist"
    fields = plistlib.loads(agent.read_bytes())
    assert fields["ProgramArguments"][-2:] == ["run-job", "web"] and fields["KeepAlive"]
    assert calls.read_text() == f"bootstrap gui/{os.getuid()} {agent}\n"
    launchd.withdraw()
    assert f"bootout gui/{os.getuid()}/gcsync.web" in calls.read_text() and not agent.exists()
