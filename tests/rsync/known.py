"""The known differences between rsync and `gcsync rsync`. Any other fails `scripts/differential`.

docs/rsync.md lists each of these. The cases themselves avoid a few more: see
`cases._avoid_known_differences`.
"""

import hashlib
import re
from collections.abc import Callable
from typing import NamedTuple


class Difference(NamedTuple):
    what: str
    """`exit code`, `line`, `presence`, or a property of an entry such as `mode`."""
    subject: str
    """The entry's path, or the line."""
    rsync: object
    gcsync: object

    def __str__(self):
        if self.what == "line":
            return f"only {'rsync' if self.rsync else 'gcsync'} says: {self.subject}"
        if self.what == "presence":
            return f"{self.subject}: only after {'rsync' if self.rsync else 'gcsync'}"
        return f"{self.subject}: {self.what}: rsync {self.rsync}, gcsync {self.gcsync}"


class KnownDifference(NamedTuple):
    summary: str
    explains: Callable
    """Takes the case and one `Difference`."""


def _has(case, pattern):
    """Whether one of the case's options matches."""
    return any(re.fullmatch(pattern, option) for option in case.options)


def _moved_folder(case):
    """Where the destination has a symlink to `moved` in a folder's place, or None."""
    for place, tree in case.trees.items():
        for path, entry in tree.items() if place.startswith("dst") else ():
            if entry.kind == "link" and entry.data == b"moved":
                return f"{place}/{path}"
    return None


def _attributes_of_a_followed_link(case, found):
    link = _moved_folder(case)
    return (
        _has(case, "-K")
        and link is not None
        and found.what in ("time", "owner")
        and (found.subject == link or found.subject.endswith("/moved"))
    )


def _attributes_of_an_ignored_link(case, found):
    ignored = _has(case, "--ignore-existing") and found.subject == _moved_folder(case)
    return ignored and found.what in ("time", "owner")


def _dry_run_behind_a_link(case, found):
    kept = _has(case, "-n") and _has(case, "-K") and _moved_folder(case) is not None
    return kept and found.what == "line" and found.rsync and "deleting " in found.subject


def _dry_run_with_followed_links(case, found):
    both = _has(case, "-n") and _has(case, "-L") and _has(case, "-H|-aH.*")
    return both and found.what == "line" and found.gcsync and found.subject[1:3] == "f+"


def _update_within_the_window(case, found):
    both = _has(case, "-u") and _has(case, "--modify-window=.*")
    return both and found.what in ("time", "owner", "mode", "xattrs")


def _line_about_a_snapshot(case, found):
    if found.what != "line" or not _has(case, "--.*-dest=.*"):
        return False
    return found.subject.startswith("cd.") if _has(case, "-v?i") else found.rsync


def _stale_content_of_a_snapshot(case, found):
    """rsync copies a snapshot's file that has the right size and time, and gcsync the source's."""
    if found.what != "content" or not _has(case, "--.*-dest=.*"):
        return False
    name = found.subject.rpartition("/")[2]
    sources = (it for path, it in case.trees["src"].items() if path.rpartition("/")[2] == name)
    return any(hashlib.sha256(entry.data).hexdigest()[:8] == found.gcsync for entry in sources)


def _line_about_a_copied_link(case, found):
    return found.what == "line" and found.subject.startswith("copying unsafe symlink")


def _mode_in_an_acl(case, found):
    both = _has(case, "--chmod=.*") and _has(case, "-A|-aHAX")
    return both and found.what == "line" and re.match(r"\.[fd].{7}a", found.subject)


def _read_only_backup_folder(case, found):
    return found.what == "mode" and found.subject.startswith("old/") and found.rsync[:3] == "dr-"


def _backup_with_a_source_name(case, found):
    return found.what == "presence" and found.gcsync and found.subject.endswith("f~~")


def _mode_from_a_snapshot(case, found):
    no_modes = _has(case, "--no-perms|-r|-rt|-rlt|-dlt|-t")
    return found.what == "mode" and no_modes and _has(case, "--.*-dest=.*")


def _acl_as_an_attribute(case, found):
    no_modes = _has(case, "--no-perms|-r|-rt|-rlt|-dlt|-t")
    return found.what in ("mode", "xattrs") and no_modes and _has(case, "-X|-aHAX")


def _setuid_with_an_acl(case, found):
    if not _has(case, "-A|-aHAX"):
        return False
    if found.what == "mode":
        return found.rsync == found.gcsync.replace("s", "x", 1)
    return found.what == "line" and found.gcsync and found.subject.startswith(".f...p..... ")


def _mode_of_a_followed_link(case, found):
    if not (_has(case, "-K") and _moved_folder(case) is not None):
        return False
    is_code = found.what == "exit code" and (found.rsync, found.gcsync) == (23, 0)
    return is_code or (found.what == "mode" and found.subject.endswith("/moved"))


def _hard_link_that_a_snapshot_lacks(case, found):
    both = _has(case, "--compare-dest=.*") and _has(case, "-H|-aH.*")
    links = ((path, it) for path, it in case.trees["src"].items() if it.kind == "name")
    names = {name.rpartition("/")[2] for path, it in links for name in (path, it.data.decode())}
    is_link = found.subject.rpartition("/")[2] in names
    return both and found.what == "presence" and found.gcsync and is_link


def _mode_of_another_kind(case, found):
    no_modes = _has(case, "--no-perms|-r|-rt|-rlt|-dlt|-t")
    if not (no_modes and found.what == "mode" and found.gcsync[0] in "bcps"):
        return False
    olds = {f"{place}/{path}": it for place in case.trees for path, it in case.trees[place].items()}
    return found.subject in olds and olds[found.subject].kind in ("file", "name", "link")


KNOWN = [
    KnownDifference("A hard link that a snapshot lacks is made", _hard_link_that_a_snapshot_lacks),
    KnownDifference("Without -p, a special file takes no file's mode", _mode_of_another_kind),
    KnownDifference(
        "A snapshot with other attributes is not trusted", _stale_content_of_a_snapshot
    ),
    KnownDifference("--copy-unsafe-links prints no line", _line_about_a_copied_link),
    KnownDifference(
        "With -K, a folder's attributes go to the folder", _attributes_of_a_followed_link
    ),
    KnownDifference("--ignore-existing leaves a symlink untouched", _attributes_of_an_ignored_link),
    KnownDifference("A dry run spares what a kept symlink leads to", _dry_run_behind_a_link),
    KnownDifference("A folder in --backup-dir stays writable", _read_only_backup_folder),
    KnownDifference("A backup whose name the source uses is kept", _backup_with_a_source_name),
    KnownDifference("Without -p, a snapshot lends no mode", _mode_from_a_snapshot),
    KnownDifference("Without -p, -X changes no mode", _acl_as_an_attribute),
    KnownDifference("A dry run with -HL lists more names", _dry_run_with_followed_links),
    KnownDifference("-u skips only what is newer by the window", _update_within_the_window),
    KnownDifference("Attributes that differ from a snapshot's", _line_about_a_snapshot),
    KnownDifference("A mode that --chmod and an ACL both set", _mode_in_an_acl),
    KnownDifference("Setting an ACL keeps the setuid bit", _setuid_with_an_acl),
    KnownDifference("With -K, a folder's mode goes to the folder", _mode_of_a_followed_link),
]


def explanation(case, found):
    """The summary of the known difference that explains `found`, or None."""
    return next((known.summary for known in KNOWN if known.explains(case, found)), None)
