"""A seed gives some trees and an rsync command line, of the kinds that people write."""

import os
import random
import re
import shlex
import stat
from dataclasses import dataclass, field, replace

from tests.rsync import trees
from tests.rsync.trees import Entry, aged, random_tree

HOST = "127.0.0.1"
ROOT = "{root}"

_BASES = ["-a"] * 12 + ["-az", "-r", "-rt", "-rlt", "-rlptD", "-rp", "-dlt", "-t", "-aHAX", "-aH"]
_SWITCHES = shlex.split("""
    -H -A -X -S -L -K -x -m -u -c -n -b -h -z -P -W -O -J -I -k -l -p -t -g -o -D --existing
    --ignore-existing --size-only --numeric-ids --partial --stats --force --no-perms --no-t --no-o
    --no-g --no-D --no-links --mkpath --safe-links --copy-unsafe-links --bwlimit=9m --timeout=50
    --modify-window=1 --modify-window=2 --max-size=1k --max-size=1kb --min-size=2 --max-size=1K-1
    --backup-dir=../old --backup-dir={root}/old/new --link-dest={root}/prev --link-dest=../prev
    --chmod=D755,F644 --chmod=go-rwx --chmod=Du+w,Fa-x,+X --chmod=g=u,o= --info=progress2
    --ignore-errors --inplace --delay-updates --partial-dir=.partial --temp-dir={root}/temp -E
    --copy-dest=../prev --compare-dest={root}/prev --remove-source-files --no-implied-dirs --super
""")
_DELETES = ["--delete"] * 5 + [
    f"--delete-{when}" for when in ("before", "during", "delay", "after", "excluded")
]
_PATTERNS = shlex.split("""
    *.o *.c *.[co] x.* ? a a/ /a /a/ lib/ lib/*** /lib/** **/f a/* a/** */ * .* /src/a src/lib
    b/*.c **/cache/** a/b /*/f /*.txt *.log *~ d?e a/**/f /src/***
""")


@dataclass
class Case:
    seed: int
    trees: dict = field(default_factory=dict)
    """By the folder in which each stands."""
    options: list = field(default_factory=list)
    sources: list = field(default_factory=list)
    destination: str = "dst"

    def build(self, root):
        for folder, tree in self.trees.items():
            trees.build(root / folder, tree)

    def arguments(self, root, way, rsh):
        """`way` is `local`, `push` or `pull`. ssh starts in the home folder, not in `root`."""
        sources, destination = self.sources, self.destination
        options = self.options if way == "local" else ["-e", rsh, *self.options]
        if way == "push":
            destination = f"{HOST}:{ROOT}/{destination.removeprefix(f'{ROOT}/')}"
        if way == "pull":
            start = f"{ROOT}/./" if "-R" in options else f"{ROOT}/"
            sources = [f"{HOST}:{'' if s.startswith(ROOT) else start}{s}" for s in sources]
        return [word.replace(ROOT, str(root)) for word in [*options, *sources, destination]]


def random_case(seed):
    rng = random.Random(seed)
    case = Case(seed, {"": {"": Entry("folder", 0o755)}, "src": random_tree(rng)})
    case.options = [rng.choice(_BASES), *rng.sample(_SWITCHES, rng.choice([0, 1, 1, 2, 2, 3]))]
    case.options += rng.choice([["-i"], ["-i"], ["-v"], ["-vi"], ["-q"], []])
    if rng.random() < 0.45:
        case.options.append(rng.choice(_DELETES))
        case.options += [f"--max-delete={rng.choice([0, 2, 5, 1000])}"] * (rng.random() < 0.15)
    if rng.random() < 0.1:
        case.options += rng.choice([["-b", "--suffix=.bak"], ["--backup-dir=../old", "--suffix=1"]])
    if trees.IS_ROOT and rng.random() < 0.04:
        case.options.append("--chown=" + rng.choice(["daemon:bin", "daemon", ":bin", "12:34"]))
    for number in range(rng.choice([0, 0, 0, 1, 1, 2, 4])):
        case.options += _rule(rng, case, f"rules{number}")
    lands = rng.choice(_SHAPES)(rng, case)
    if rng.random() < 0.8:
        case.trees["dst"] = {"": Entry("folder", 0o755)}
        case.trees[os.path.join("dst", lands).rstrip("/")] = aged(rng, case.trees["src"])
    if any("--temp-dir" in option for option in case.options):
        case.trees["temp"] = {"": Entry("folder", 0o755)}
    if any("-dest=" in option for option in case.options):
        case.trees[os.path.join("prev", lands)] = aged(rng, case.trees["src"])
    if case.destination == "dst":
        case.destination = rng.choice(["dst", "dst/"] * 6 + [f"{ROOT}/dst", "dst/new", "dst/p/q/"])
    if rng.random() < 0.3:
        rng.choice([_links_out_of_the_source, _linked_folder, _locked_folder])(rng, case)
    _avoid_known_differences(case)
    return case


def _links_out_of_the_source(rng, case):
    case.trees["outside"] = random_tree(rng, depth=2) | {"f": Entry("file", data=b"outside")}
    for name in rng.sample(["out", "x.lnk"], rng.randint(1, 2)):
        target = rng.choice([b"../outside", b"../outside/f"])
        case.trees["src"][name] = Entry("link", data=target)
    case.options += rng.choice([[], ["-L"], ["-k"], ["--copy-unsafe-links"], ["--safe-links"]])


def _linked_folder(rng, case):
    """A folder of the destination has been moved, and a symlink left in its place."""
    place = max((name for name in case.trees if name.startswith("dst")), default=None)
    tree = case.trees.get(place, {})
    folders = [path for path in trees.FOLDERS if getattr(tree.get(path), "kind", "") == "folder"]
    if folders and not any(entry.kind == "name" for entry in tree.values()):
        name = rng.choice(folders)
        inside = [path for path in tree if path.partition("/")[0] == name]
        tree |= {path.replace(name, "moved", 1): tree.pop(path) for path in inside}
        tree[name] = Entry("link", data=b"moved")
        case.options += [*["-K"] * (rng.random() < 0.7), "-f", "P moved"]


def _locked_folder(rng, case):
    for path in _some_paths(rng, case, 2, ("folder",)) if trees.IS_ROOT else ():
        case.trees["src"][path] = replace(case.trees["src"][path], mode=0o555)


def _avoid_known_differences(case):
    """docs/rsync.md lists each of these."""
    if "--remove-source-files" in case.options:  # which makes gcsync compare the contents
        case.options.append("-c")
    line = " ".join(case.options)
    if not re.search(r"-a?H", line):  # rsync would let a new mode reach a file's other names
        for folder, tree in case.trees.items():
            if folder.startswith(("dst", "prev")):
                names = {path: entry for path, entry in tree.items() if entry.kind == "name"}
                tree.update({path: tree[entry.data.decode()] for path, entry in names.items()})
    elif any(entry.kind == "name" for entry in case.trees["src"].values()):
        # Either name may be the one that is kept, and the other gets the backup.
        case.options = [option for option in case.options if not re.match("-b|--backup", option)]
    if "-dest=" in line:  # rsync also replaces files that are up to date, by links
        case.trees = {name: tree for name, tree in case.trees.items() if not name.startswith("dst")}
        for tree in (tree for name, tree in case.trees.items() if name.startswith("prev")):
            for path in [
                p for p, entry in tree.items() if entry.kind in ("link", "fifo", "device")
            ]:
                del tree[path]  # which rsync would link too
    if "--ignore-existing" in line:  # rsync fails on a file that is in a folder's place
        for tree in (tree for name, tree in case.trees.items() if name.startswith("dst")):
            for path in _in_place_of_folders(case, tree):
                del tree[path]
    if re.search("--del|--force", line):  # rsync deletes what it has not seen the source to lack
        if "-m" in case.options and (line.startswith("-dlt") or "--files-from" in line):
            case.options = [option for option in case.options if option != "-m"]
        if "-k" in case.options and _has_link_for_a_folder(case):
            case.options = [option for option in case.options if option != "-k"]
    contents = [source for source in case.sources if source.endswith(("/", "/."))]
    if len(contents) > 1 and re.search(r"-F|-C|-f :", line):  # or the first one's rules serve all
        case.options.append("--no-inc-recursive")
    no_groups = not line.startswith("-a") or "--no-g" in line
    for folder, tree in case.trees.items():  # rsync keeps an old setuid bit, and sets setgid early
        cleared = stat.S_ISUID * folder.startswith("dst") | stat.S_ISGID * no_groups
        tree.update({path: replace(old, mode=old.mode & ~cleared) for path, old in tree.items()})
    if re.search(r"-(aH)?A", line):  # rsync gives the users in an ACL the new owner too
        case.options = [option for option in case.options if "--chown" not in option]


def _has_link_for_a_folder(case):
    def names(kind, *places):
        chosen = (tree for place, tree in case.trees.items() if place.startswith(places))
        return {p.rpartition("/")[2] for tree in chosen for p in tree if tree[p].kind == kind}

    return bool(names("link", "src", "more") & names("folder", "dst"))


def _in_place_of_folders(case, tree):
    sources = [case.trees["src"], case.trees.get("more", {})]
    folders = {path for source in sources for path, e in source.items() if e.kind == "folder"}
    return [
        path
        for path in folders & tree.keys()
        if tree[path].kind == "file" and not _has_names(tree, path)
    ]


def _has_names(tree, path):
    return any(entry.kind == "name" and entry.data == path.encode() for entry in tree.values())


def _rule(rng, case, name):
    pattern = rng.choice(_PATTERNS)
    kind = rng.choice(
        ["exclude"] * 4 + ["include", "filter", "filter", "file", "only"] + ["tree"] * 3
    )
    if kind == "tree":
        return _rule_of_the_tree(rng, case, pattern)
    if kind == "filter":
        return ["-f", rng.choice(["- ", "+ ", "P ", "-_", "protect ", "H ", "-p "]) + pattern]
    if kind == "only":
        return ["--include=*/", f"--include={pattern}", "--exclude=*"]
    if kind == "file":
        _add_file(case, name, f"# remark\n{pattern}\n\n+ {rng.choice(_PATTERNS)}\r\n*.txt")
        return [f"--{rng.choice(['exclude', 'include'])}-from", name]
    return rng.choice([[f"--{kind}", pattern], [f"--{kind}={pattern}"]])


def _rule_of_the_tree(rng, case, pattern):
    """A rule that depends on where the tree is, or on the merge files in it."""
    signed = [rng.choice(["- ", "- ", "+ ", "P ", "-! "]) for _ in range(3)]
    name, signs, options = rng.choice(
        [
            (".rsync-filter", signed, ["-F"]),
            (".rsync-filter", signed, ["-FF"]),
            (".rules", signed, ["-f", rng.choice([":", ":n", ":e"]) + " .rules"]),
            (".ignore", [""] * 2, ["-f", ":- .ignore"]),
            (".cvsignore", [""] * 2, ["-C"]),
            ("", [], ["-f", f"-/ {ROOT}/{rng.choice(['src', 'dst', '*'])}/{pattern.lstrip('/')}"]),
            ("", [], ["-f", "-x user.*"]),
        ]
    )
    for folder in ["", *_some_paths(rng, case, 2, ("folder",))] if name else ():
        text = "".join(f"{sign}{rng.choice(_PATTERNS)}\n" for sign in signs)
        case.trees["src"][os.path.join(folder, name)] = Entry("file", data=text.encode())
    return options


def _add_file(case, name, text):
    case.trees[""][name] = Entry("file", data=text.encode())


def _some_paths(rng, case, count, kinds=("file", "folder", "link")):
    paths = [path for path, entry in case.trees["src"].items() if path and entry.kind in kinds]
    return rng.sample(paths, min(count, len(paths)))


def _with_slash(rng, case, path):
    return path + "/" * (case.trees["src"][path].kind == "folder" and rng.random() < 0.4)


# Each shape names the sources, and returns where in the destination `src` lands.


def _contents(rng, case):
    case.sources = [rng.choice(["src/", "src/", "src/.", "./src/", f"{ROOT}/src/"])]
    return ""


def _folder(rng, case):
    case.sources = [rng.choice(["src", "./src", f"{ROOT}/src"])]
    return "src"


def _one_file(rng, case):
    case.sources = [f"src/{path}" for path in _some_paths(rng, case, 1, ("file", "link"))] or ["no"]
    case.destination = rng.choice(["dst", "dst", "dst/renamed", f"dst/{rng.choice(trees.FILES)}"])
    return ""


def _several(rng, case):
    case.sources = [f"src/{_with_slash(rng, case, p)}" for p in _some_paths(rng, case, 3)]
    case.sources += ["src/missing"] * (rng.random() < 0.15)
    return ""


def _merged(rng, case):
    case.trees["more"] = aged(rng, case.trees["src"])
    case.sources = rng.sample(["src/", rng.choice(["more/", "more/", "more"])], 2)
    return ""


def _relative(rng, case):
    case.options.append("-R")
    start = rng.choice(["src/", "src/./", "./src/"])
    paths = _some_paths(rng, case, rng.randint(1, 3))
    case.sources = [start + _with_slash(rng, case, path) for path in paths]
    return "" if start == "src/./" else "src"


def _listed(rng, case):
    paths = [_with_slash(rng, case, path) for path in _some_paths(rng, case, rng.randint(1, 6))]
    paths = [rng.choice(["", "", "", "/", "./"]) + path for path in paths]
    paths += ["missing"] * (rng.random() < 0.1)
    nul = rng.random() < 0.3 and not any("-from" in option for option in case.options)
    _add_file(case, "list", "".join(path + ("\0" if nul else "\n") for path in paths))
    case.options += ["--files-from=list", *["--from0"] * nul]
    case.options += rng.choice([[], [], ["-r"], ["--no-R"]])
    case.sources = [rng.choice(["src", "src/"])]
    return ""


_SHAPES = [_contents] * 7 + [_folder] * 3 + [_one_file, _several, _merged, _relative, _listed] * 2
