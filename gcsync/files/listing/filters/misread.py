"""Finds the patterns that were written for rsync, and match nothing as git reads them.

rsync anchors `/site/cache` above the source `site`, and finds `cache/tmp` at any depth.
"""

from collections.abc import Iterable, Sequence

from gcsync.files.disk.names import quoted, split
from gcsync.files.listing.filters.gitignore import Rules, pattern_lines
from gcsync.files.listing.filters.rsync_patterns import RsyncPattern

Entries = Iterable[tuple[bytes, bool]]
"""Each a path that starts with its root, and whether it is a folder."""


def misread(exclude: bytes, excluded: Entries, candidates: Entries) -> dict[bytes, list[bytes]]:
    """For each pattern that matches none of `excluded`, the candidates that rsync would exclude."""
    lines = [line for line in pattern_lines(exclude) if _may_differ(line)]
    unmatched = {line: Rules(line) for line in lines}
    for path, is_folder in excluded if lines else ():
        inside = path.partition(b"/")[2]
        unmatched = {
            k: rule for k, rule in unmatched.items() if not rule.verdict(inside, is_folder)
        }
    patterns = {line: RsyncPattern(line) for line in unmatched}
    by_folder: dict[bytes, set[bytes]] = {b"": set()}

    def matching(path: bytes, is_folder: bool) -> set[bytes]:
        folder = split(path)[0]
        if not folder:  # nobody means to exclude all of a source
            return set()
        if folder not in by_folder:
            by_folder[folder] = matching(folder, True)
        own = {line for line, pattern in patterns.items() if pattern.matches(path, is_folder)}
        inside = path.partition(b"/")[2]
        # What the pattern does match is a candidate because a later `!` took it back.
        undone = {line for line in own if unmatched[line].verdict(inside, is_folder)}
        return by_folder[folder] | own - undone

    found: dict[bytes, list[bytes]] = {}
    for path, is_folder in candidates if patterns else ():
        for line in matching(path, is_folder):
            found.setdefault(line, []).append(path)
    return found


def _may_differ(line: bytes) -> bool:
    return not line.startswith(b"!") and (b"/" in line.rstrip(b"/") or b"**" in line)


def misread_notice(pattern: bytes, paths: Sequence[bytes]) -> str:
    """Why `paths` were not deleted."""
    others = f" and {len(paths) - 1:,} more" if len(paths) > 1 else ""
    return (
        f"Spared {quoted(paths[0])}{others}: the pattern {quoted(pattern)} matches nothing, but "
        "would in rsync. Here it starts inside the source: write "
        f"{quoted(_meant(pattern, paths[0]))}."
    )


def _meant(pattern: bytes, path: bytes) -> bytes:
    first, _, rest = pattern.lstrip(b"/").partition(b"/")
    if rest and (pattern.startswith(b"/") or first == path.partition(b"/")[0]):
        return b"/" + rest
    return b"**/" + pattern.lstrip(b"/").replace(b"/**.", b"/**/*.")
