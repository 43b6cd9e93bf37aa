"""Seeded jobs: an old and a new version of one file or tree, and the command that syncs them.

A version has the form of `snapshot`: the mode, time and content of each path.
"""

import gzip
import os
import stat
import zlib
from dataclasses import dataclass, field, replace

from tests.soak.circumstances import CIRCUMSTANCES
from tests.support.engine import edited, some_text, with_byte_edits
from tests.support.trees import LONG_AGO

TOP, BACKUPS, SNAPSHOT, LINKED, TEMP = "top", "backups", "snapshot", "linked", "temp"
WAYS = "push", "pull", "local", "rsync"
WAYS_WITH_A_SERVER = "push", "pull"
KEEPING = "backup", "backup-dir", "link-dest"
_HOLE = bytes(1 << 16)
_MODES = {stat.S_IFREG: (0o644, 0o644, 0o600, 0o755, 0o444), stat.S_IFDIR: (0o755, 0o700, 0o555)}


@dataclass(frozen=True)
class Scenario:
    way: str
    old: dict
    new: dict
    options: tuple = ()
    bystanders: dict = field(default_factory=dict)
    """What else the destination holds. Not even a mode or a time of it may change."""
    second_names: dict = field(default_factory=dict)
    """The bystanders that are hard links to old files."""
    circumstances: tuple = ()
    linked_folder: str = ""
    """A folder of `new` that is a symlink to `LINKED` at the destination, for `-K`."""

    @property
    def deletes(self):
        return any(option.startswith("--delete") for option in self.options)

    @property
    def backs_up(self):
        return any(option.startswith("--backup") for option in self.options)

    @property
    def patches(self):
        return not {"--inplace", "--append-verify"}.isdisjoint(self.options)

    @property
    def moves(self):
        return "--remove-source-files" in self.options

    def landed(self, version):
        """Return a version of the source, by the paths that it has at the destination."""
        if f"--compare-dest={SNAPSHOT}" in self.options:
            version = {
                path: entry
                for path, entry in version.items()
                if entry[2] is None or entry != self.bystanders.get(f"{SNAPSHOT}/{path}")
            }
        return _relocated(version, self.linked_folder, LINKED)

    def first_names(self, version):
        """With `-H`, files that have the same mode, time and content are hard links."""
        firsts = {}
        return {
            path: firsts.setdefault(entry, path) if "-H" in self.options else path
            for path, entry in version.items()
        }

    def build_destination(self, root):
        first_names = {path: path for path in self.bystanders} | self.first_names(self.old)
        first_names |= {path: first_names[first] for path, first in self.second_names.items()}
        build(root, self.old | self.bystanders, first_names)

    def __str__(self):
        what = "file" if len(self.new) == 1 else f"tree of {len(self.new)}"
        return " ".join([self.way, *self.options, f"({', '.join([what, *self.circumstances])})"])


def scenario(rng, ways, keeping):
    job = _job(rng, rng.choice(ways), rng.choice(keeping))
    job = replace(job, circumstances=tuple(it for it in CIRCUMSTANCES if rng.random() < 0.25))
    if job.way == "rsync":
        for change in (it for it in _RSYNC_OPTIONS if rng.random() < 0.3):
            job = change(rng, job)
        if job.patches:  # like rsync, gcsync refuses to delay a patch
            job = replace(job, options=tuple(it for it in job.options if it != "--delay-updates"))
    if job.way == "rsync" and rng.random() < 0.4:
        return _with_a_linked_folder(rng, job)
    return _with_other_spellings(rng, job) if "folds-case" in job.circumstances else job


def _with(job, *options, **changes):
    return replace(job, options=(*job.options, *options), **changes)


def _with_a_way_of_writing(rng, job):
    return _with(job, rng.choice(["-S", "--delay-updates", "--partial-dir=.partial"]))


def _with_a_temp_folder(rng, job):
    folder = stat.S_IFDIR | 0o755, LONG_AGO, None
    return _with(job, f"--temp-dir={TEMP}", bystanders=job.bystanders | {TEMP: folder})


def _in_place(rng, job):
    """A patch is meant to reach a file's other names, so there are none outside the job."""
    bystanders = {at: it for at, it in job.bystanders.items() if at not in job.second_names}
    job = replace(job, bystanders=bystanders, second_names={})
    if rng.random() < 0.7:
        return _with(job, "--inplace")

    def is_skipped(path):
        old, new = job.old[path][2], job.new.get(path, job.old[path])[2]
        are_files = isinstance(old, bytes) and isinstance(new, bytes)
        return are_files and path in job.new and len(old) >= len(new)

    old = {path: entry for path, entry in job.old.items() if not is_skipped(path)}
    return _with(job, "--append-verify", old=old)


def _with_another_use_of_the_snapshot(rng, job):
    use = rng.choice(["--copy-dest", "--copy-dest" if job.moves else "--compare-dest"])
    return replace(job, options=tuple(it.replace("--link-dest", use) for it in job.options))


def _moving(rng, job):
    """The same command again must not delete what the first has moved, nor miss its source."""
    can_repeat = not job.deletes and "-H" not in job.options and len(job.new) > 1
    if job.moves or not can_repeat:
        return job
    folders = {at: (it[0] | stat.S_IWUSR, *it[1:]) for at, it in job.new.items() if it[2] is None}
    return _with(job, "--remove-source-files", new=job.new | folders)


_RSYNC_OPTIONS = (
    *(_with_a_way_of_writing, _with_a_temp_folder, _in_place, _moving, _moving),
    _with_another_use_of_the_snapshot,
)


def _with_a_linked_folder(rng, job):
    """At the destination one folder lies elsewhere, and a symlink to it stands in its place."""
    in_both = (path for path in job.old if path in job.new)
    folders = [it for it in in_both if job.old[it][2] is None and job.new[it][2] is None]
    if not folders:
        return job
    folder = rng.choice(folders)
    link = {folder: _entry(rng, "../" * folder.count("/") + LINKED)}
    job = _with_old_paths(job, _relocated({path: path for path in job.old}, folder, LINKED))
    options = *job.options, "-K"
    return replace(job, options=options, bystanders=job.bystanders | link, linked_folder=folder)


def _with_other_spellings(rng, job):
    """Some old names are in capitals. Only with `--delete` may such a file be replaced."""
    paths = {path: path for path in job.old}
    for path in sorted(job.old, reverse=True):
        folder, _, name = path.rpartition("/")
        if job.deletes and folder and rng.random() < 0.3:
            paths = _relocated(paths, path, f"{folder}/{name.upper()}")
    return _with_old_paths(job, paths)


def _with_old_paths(job, paths):
    """`paths` gives, for each path that the old version is to have, the path that it has now."""
    moved = {now: path for path, now in paths.items()}
    second_names = {name: moved[path] for name, path in job.second_names.items()}
    old = {moved[path]: entry for path, entry in job.old.items()}
    return replace(job, old=old, second_names=second_names)


def _relocated(version, folder, to):
    return {
        to + path[len(folder) :] if folder and f"{path}/".startswith(f"{folder}/") else path: entry
        for path, entry in version.items()
    }


def _job(rng, way, keep):
    coding = [("--delta=0",), ("--optimize=balanced",), ("--optimize=bytes",)]
    options = rng.choice([(), (), ("--checksum",), *(() if way == "rsync" else coding)])
    if rng.random() < 0.15:
        old, new = _file(rng)
    else:
        delete = rng.random() < 0.7
        old, new = _tree(rng, delete)
        options += (rng.choice(["--delete"] * 3 + ["--delete-before"]),) * delete
        options += ("-H",) * (rng.random() < 0.3)
    if keep == "link-dest":
        last = {SNAPSHOT: _entry(rng, None)} | {f"{SNAPSHOT}/{at}": old[at] for at in old}
        return Scenario(way, {}, new, (*options, f"--link-dest={SNAPSHOT}"), last)
    options += {"backup": ("--backup",), "backup-dir": (f"--backup-dir={BACKUPS}",)}.get(keep, ())
    files = [path for path, (mode, _, _) in old.items() if stat.S_ISREG(mode)]
    linked = {f"second-name-{n}": path for n, path in enumerate(files) if rng.random() < 0.1}
    return Scenario(way, old, new, options, {at: old[linked[at]] for at in linked}, linked)


def rival(rng, version):
    """The same paths with other contents and times."""
    return {
        path: _entry(rng, edited(rng, entry[2], 2)) if stat.S_ISREG(entry[0]) else entry
        for path, entry in version.items()
    }


def build(root, version, files=None):
    """Paths that have the same value in `files` become hard links."""
    root.mkdir(parents=True, exist_ok=True)
    written = {}
    for path, (mode, _, content) in sorted(version.items()):
        if stat.S_ISDIR(mode):
            (root / path).mkdir()
        elif stat.S_ISLNK(mode):
            (root / path).symlink_to(content)
        elif (first := written.setdefault(files[path] if files else path, path)) != path:
            (root / path).hardlink_to(root / first)
        else:
            _write_sparse(root / path, content)
    for path, (mode, time, _) in sorted(version.items(), reverse=True):
        os.utime(root / path, ns=(time, time), follow_symlinks=False)
        if not stat.S_ISLNK(mode):
            (root / path).chmod(stat.S_IMODE(mode))


def describe(version):
    """A line for each path. Equal contents have equal checksums."""
    lines = []
    for path, (mode, time, content) in sorted(version.items()):
        is_file = stat.S_ISREG(mode)
        what = f"{len(content)} bytes, {zlib.crc32(content):08x}" if is_file else content or ""
        lines.append(f"  {stat.filemode(mode)} {time} {path} {what}\n")
    return "".join(lines)


def _write_sparse(path, content):
    with open(path, "wb") as file:
        for at in range(0, len(content), len(_HOLE)):
            if (block := content[at : at + len(_HOLE)]) != _HOLE:
                file.seek(at)
                file.write(block)
        file.truncate(len(content))


def _entry(rng, content):
    """A file for bytes, a link for a string, and a folder for None."""
    time = LONG_AGO + rng.randrange(10**16)
    if isinstance(content, str):
        return stat.S_IFLNK, time, content
    kind = stat.S_IFDIR if content is None else stat.S_IFREG
    return kind | rng.choice(_MODES[kind]), time, content


def _content(rng, sizes):
    size = rng.randint(0, rng.choice(sizes))
    if size > 100_000:
        return rng.randbytes(size)
    return some_text(rng, size) + (2 * _HOLE + b"after a hole") * (rng.random() < 0.05)


def _file(rng):
    new = _content(rng, [100, 5000, 50_000, 100_000, 600_000] * 4 + [6_000_000]) + b"."
    olds = [None, new, new[: len(new) // 2], rng.randbytes(len(new))]
    old = rng.choice([*olds, *[edited(rng, new, 6), with_byte_edits(rng, new + bytes(30), 30)] * 2])
    return {} if old is None else {TOP: _entry(rng, old)}, {TOP: _entry(rng, new)}


def _tree(rng, delete):
    old, new, folders = {}, {}, [TOP]
    old[TOP], new[TOP] = _entry(rng, None), _entry(rng, None)
    for number in range(rng.choice([1, 2, 2, 3, 3, 4, 4, 6, 6, 12] * 3 + [30, 80])):
        path, elsewhere = (f"{rng.choice(folders)}/{name}-{number}" for name in ("entry", "moved"))
        content = _content(rng, [0, 100, 3000, 3000, 3000, 9000, 30_000] * 4 + [400_000])
        file, folder, link = (_entry(rng, kind) for kind in (content, None, f"../{number}"))
        other = _entry(rng, edited(rng, content, 3))
        full_folder = {path: folder, f"{path}/inner": other}
        packed = [_entry(rng, gzip.compress(it[2], 6, mtime=0)) for it in (other, file)]
        moves = _moves(rng, path, elsewhere, file, delete)
        before, after = rng.choice(
            [
                *rng.choices(moves, k=5),
                *[({path: other}, {path: file})] * 5,
                *[({path: folder}, {path: _entry(rng, None)})] * 2,
                ({path: file}, {path: file}),
                ({path: packed[0]}, {path: packed[1]}),
                ({path: _entry(rng, content)}, {path: file}),
                ({}, {path: file}),
                ({}, full_folder),
                ({path: file}, {}),
                (full_folder, {}),
                ({path: _entry(rng, "stale")}, {path: link}),
                rng.sample([{path: file}, {path: link}, full_folder if delete else {}], 2),
            ]
        )
        old |= before
        new |= after
        if all(path in side and stat.S_ISDIR(side[path][0]) for side in (old, new)):
            folders.append(path)
    return {} if rng.random() < 0.1 else old, new


def _moves(rng, path, elsewhere, file, delete):
    """The ways for content to change its name, each as the entries before and after."""
    folder, second, third = _entry(rng, None), *(_entry(rng, rng.randbytes(n)) for n in (900, 9000))
    inside, last = {path: folder, f"{path}/inner": file}, f"{path}.1"
    return [
        ({elsewhere: file}, {path: file}),
        ({elsewhere: file}, {path: _entry(rng, file[2])}),
        ({elsewhere: file}, {path: _entry(rng, edited(rng, file[2], 2))}),
        ({elsewhere: file}, {path: file, last: file}),
        ({elsewhere: file}, inside),
        ({elsewhere: folder, f"{elsewhere}/inner": file}, inside),
        ({elsewhere: file, path: second}, {path: file}),
        ({elsewhere: file, path: second}, {path: file, elsewhere: second}),
        ({path: file, last: second}, {path: third, last: file, elsewhere: second}),
        ({path: file}, inside),
        (inside if delete else {}, {path: file}),
    ]
