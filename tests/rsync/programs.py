"""Run programs that drive rsync, once with rsync and once with gcsync in its place, and compare.

Each program copies a tree, and then a changed version of it. The two results must agree in names,
contents, modes, owners, times, attributes, ACLs and hard links. All connections go to a private
sshd on loopback. Debian and PyPI have no rsync-time-backup and no linux-timemachine, so for those
two their rsync command lines are run, and judged as those programs judge them.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.rsync.oracle import RSYNC, is_rsync_3
from tests.rsync.trees import LONG_AGO, snapshot
from tests.support.sshd import private_sshd
from tests.support.trees import Link, write

DEBIAN = "rsync", "openssh-server", "acl", "rsnapshot", "backintime-common"
ANSIBLE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "gcsync-ansible")
HOST = "127.0.0.1"


class Bench:
    """A source in `root`, and the programs' way to one rsync, which is `bin/rsync` at both ends."""

    def __init__(self, root, rsh, path):
        self.root, self.source, self.rsh = root, root / "source", rsh
        self._environment = {"PATH": path, "HOME": str(root / "home"), "LC_ALL": "C.UTF-8"}
        (root / "home").mkdir()

    def run(self, *command, **variables):
        command, environment = list(map(str, command)), self._environment | variables
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(
                f"{' '.join(command)}: {done.returncode}\n{done.stdout}{done.stderr}"
            )
        return done.stdout

    def versions(self):
        """Yield 1 and 2, each once the source has that version."""
        first = {"a.txt": "one", "sub/b.txt": "two", "sub/c.o": "", "gone": "", "link": Link("sub")}
        self._write(first | {"sub/.rsync-filter": "- *.o\n", "empty": None}, 1)
        os.link(self.source / "a.txt", self.source / "sub/second name")
        os.setxattr(self.source / "sub/b.txt", "user.remark", b"kept")
        self.run("setfacl", "-m", "u:12345:r", self.source / "sub/b.txt")
        self._write({}, 1)
        yield 1
        (self.source / "gone").unlink()
        self._write({"sub/b.txt": "changed", "new/d.txt": "three"}, 2)
        yield 2

    def _write(self, entries, version):
        moment = (LONG_AGO + 100 * version) * 10**9
        write(self.source, entries, moment)
        for folder, _, _ in os.walk(self.source):
            os.utime(folder, ns=(moment, moment))


def rsnapshot(bench):
    """Its root lies inside a backup point, which it excludes by an absolute rule."""
    snapshots, config = bench.source / "snapshots", bench.root / "rsnapshot.conf"
    ssh, _, ssh_arguments = bench.rsh.partition(" ")
    settings = [
        ("config_version", "1.2"),
        ("snapshot_root", f"{snapshots}/"),
        ("cmd_rsync", bench.root.parent / "bin/rsync"),
        ("cmd_ssh", shutil.which(ssh)),
        ("ssh_args", ssh_arguments),
        ("link_dest", 1),
        ("retain", "daily", 3),
        ("backup", f"{bench.source}/", "local/"),
        ("backup", f"{os.environ.get('USER', 'root')}@{HOST}:{bench.source}/sub/", "remote/"),
    ]
    config.write_text("".join("\t".join(map(str, line)) + "\n" for line in settings))
    snapshots.mkdir(parents=True)
    for _ in bench.versions():
        bench.run("rsnapshot", "-c", config, "daily")
    return _below(snapshots, bench.source)


def back_in_time(bench):
    """It asks `--version` whether to keep ACLs and attributes, and reads the lines for changes."""
    backups, config = bench.root / "backups", bench.root / "config"
    settings = {
        "path": backups,
        "path.host": "host",
        "path.user": "user",
        "path.profile": 1,
        "mode": "local",
        "include.size": 1,
        "include.1.type": 0,
        "include.1.value": bench.source,
        "exclude.size": 0,
        "preserve_acl": "true",
        "preserve_xattr": "true",
        "use_checksum": "true",
        "notify.enabled": "false",
        "min_free_space.enabled": "false",
        "min_free_inodes.enabled": "false",
    }
    lines = (f"profile1.snapshots.{name}={value}\n" for name, value in settings.items())
    config.write_text("config.version=6\nprofiles.version=1\n" + "".join(lines))
    (profile := backups / "backintime/host/user/1").mkdir(parents=True)
    for _ in bench.versions():
        for _ in range(2):  # the second must find nothing new, and so make no snapshot
            bench.run("backintime", "--config", config, "backup")
            time.sleep(1)  # snapshots are named by the second
    taken = sorted(it for it in profile.iterdir() if not it.is_symlink())
    if len(taken) != 2:
        raise RuntimeError(f"It made {len(taken)} snapshots of two versions.")
    for number, folder in enumerate(taken):
        folder.rename(profile / str(number))
    return _below(profile, bench.source)


def ansible(bench):
    """`synchronize` with its defaults and `delete`. It reports a change by the lines it reads."""
    ssh_config = bench.rsh.split()[-1]
    port = re.search(r"Port (\d+)", Path(ssh_config).read_text())[1]
    inventory = bench.root / "inventory"
    inventory.write_text(
        f"far ansible_host={HOST} ansible_port={port} ansible_ssh_common_args='-F {ssh_config}' "
        f"ansible_python_interpreter={ANSIBLE}/bin/python\n"
    )
    task = f"src={bench.source}/ dest={bench.root}/copy delete=true use_ssh_args=true"
    command = ANSIBLE / "bin/ansible", "far", "-i", inventory, "-m", "ansible.posix.synchronize"
    for _ in bench.versions():
        outputs = [bench.run(*command, "-a", task, ANSIBLE_SSH_ARGS="-C") for _ in range(2)]
        if ["| CHANGED" in output for output in outputs] != [True, False]:
            raise RuntimeError("It misjudged whether anything changed:\n" + "".join(outputs))
    return snapshot(bench.root / "copy")


def rsync_time_backup(bench):
    """Its command line. It ignores the exit code, and looks for errors in the log."""
    backups, log = bench.root / "backups", bench.root / "log"
    options = "-D --numeric-ids --links --hard-links --one-file-system --itemize-changes --times"
    options += " --recursive --perms --owner --group --stats --human-readable"
    for version in bench.versions():
        (backups / str(version)).mkdir(parents=True)
        earlier = [f"--link-dest={backups / '1'}"] * (version > 1)
        paths = f"{bench.source}/", f"{backups / str(version)}/"
        bench.run("rsync", *options.split(), "--log-file", log, *earlier, "--", *paths)
        if re.search("rsync:|rsync error:", log.read_text()):
            raise RuntimeError(log.read_text())
    bench.run("sh", "-c", f"rsync -r --log-file {log} {bench.root}/none/ {backups}/1 || true")
    if "rsync error:" not in log.read_text():
        raise RuntimeError("A failure is missing from the log.")
    return snapshot(backups)


def linux_timemachine(bench):
    """Its command line, through ssh. It renames the finished backup, and links `current` to it."""
    (backups := bench.root / "backups").mkdir()
    options = "--recursive --perms --owner --group --times --links --delete --delete-excluded"
    options += " --partial-dir=.partial"
    for version in bench.versions():
        earlier = ["--link-dest=../current"] * (version > 1)
        paths = bench.source, f"{HOST}:{backups}/.inprogress"
        bench.run("rsync", "-e", bench.rsh, *options.split(), *earlier, *paths)
        (backups / ".inprogress").rename(backups / str(version))
        (backups / "current").unlink(missing_ok=True)
        (backups / "current").symlink_to(str(version))
    return snapshot(backups)


PROGRAMS = {
    program.__name__.replace("_", "-"): program
    for program in (rsnapshot, back_in_time, ansible, rsync_time_backup, linux_timemachine)
}


def _below(backups, source):
    """Leave out the folders above the source, and the program's own files."""
    return {path: entry for path, entry in snapshot(backups).items() if str(source) in path}


def result_of(program, rsync, scratch):
    """Both runs use the same folder, since its path is part of some results."""
    root = Path(scratch, "run")
    try:
        for folder in "bin", "ssh", "work":
            (root / folder).mkdir(parents=True)
        (root / "bin/rsync").symlink_to(rsync)
        if rsync != RSYNC:
            (root / "bin/gcsync").symlink_to(rsync)
        path = f"{root}/bin:/usr/bin:/bin"
        with private_sshd(root / "ssh", path) as rsh:
            return program(Bench(root / "work", rsh, path))
    finally:
        shutil.rmtree(root)


def differences(program, scratch):
    gcsync = Path(sys.executable).with_name("gcsync")
    theirs, ours = (result_of(program, rsync, scratch) for rsync in (RSYNC, gcsync))
    if not any("content" in entry for entry in theirs.values()):
        yield "Even with rsync it copied no file."
    for path in sorted(theirs.keys() | ours.keys()):
        if theirs.get(path) != ours.get(path):
            yield f"{path}\n    rsync  {theirs.get(path)}\n    gcsync {ours.get(path)}"


def install():
    subprocess.run(["apt-get", "install", "-y", "--no-install-recommends", *DEBIAN], check=True)
    subprocess.run([sys.executable, "-m", "venv", ANSIBLE], check=True)
    subprocess.run([ANSIBLE / "bin/pip", "install", "-q", "ansible"], check=True)


def main():
    parser = argparse.ArgumentParser(prog="scripts/rsync-programs", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PROGRAM", help=", ".join(PROGRAMS))
    parser.add_argument("--install", action="store_true", help="only install them, as root")
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - PROGRAMS.keys():
        parser.error(f"There is no program {unknown.pop()}.")
    if chosen.install:
        return install()
    is_there = is_rsync_3() and all(map(shutil.which, ["rsnapshot", "backintime", "setfacl"]))
    if not (is_there and ANSIBLE.exists()):
        sys.exit("Some programs are missing: run scripts/rsync-programs --install.")
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen.names or PROGRAMS:
            try:
                found = list(differences(PROGRAMS[name], scratch))
            except RuntimeError as error:
                found = [str(error)]
            print(f"{name}: {'DIFFERS' if found else 'the same'}", *found, sep="\n  ", flush=True)
            failed |= bool(found)
    sys.exit(failed)


if __name__ == "__main__":
    main()
