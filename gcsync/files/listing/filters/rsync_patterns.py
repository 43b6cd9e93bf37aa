"""The patterns of rsync's filter rules. Paths have no slash at either end."""

import functools
import re

from gcsync.files.listing.filters.globs import NEVER, literal_texts, name_expression, tokenize
from gcsync.files.listing.filters.shortlist import FixedParts


class RsyncPattern:
    def __init__(self, text: bytes) -> None:
        self._folders_only = len(text) > 1 and text.endswith(b"/")
        text = text[: len(text) - self._folders_only]
        self.anchored = text.startswith(b"/")
        self._with_folder = text.endswith(b"***")
        self._after_slash = text.startswith(b"**")
        text = text[self.anchored :]
        # A backslash escapes only in a pattern that has wildcards.
        has_wildcards = re.search(rb"[*?[]", text)
        self._tokens = tokenize(text if has_wildcards else text.replace(b"\\", b"\\\\"))
        self._steps = text.count(b"/") + 1
        in_name = self._steps == 1 and b"**" not in text
        self.literals = FixedParts(literal_texts(self._tokens or []), in_name)

    def matches(self, path: bytes, is_folder: bool) -> bool:
        if self._folders_only and not is_folder:
            return False
        first, *others = self._stretches
        if not others:
            if not self.anchored:
                path = b"/".join(path.rsplit(b"/", self._steps)[-self._steps :])
            return bool(first.match(path))
        path = b"/" * self._after_slash + path + b"/" * (self._with_folder and is_folder)
        starts = [0] if self.anchored else [0, *(m.end() for m in re.finditer(b"/", path))]
        found = next(filter(None, (first.match(path, start) for start in starts)), None)
        for stretch in others:
            found = found and stretch.search(path, found.end())
        return bool(found)

    @functools.cached_property
    def _stretches(self) -> list[re.Pattern[bytes]]:
        """What lies between the `**`. All but the last end as early as they can, at no loss."""
        if self._tokens is None:
            return [re.compile(NEVER)]
        stretches: list[list[list[bytes]]] = [[[]]]  # each as its names, each as its tokens
        for token in self._tokens:
            if token.startswith(b"**"):
                stretches.append([[]])
            elif token in (b"/", b"\\/"):
                stretches[-1].append([])
            else:
                stretches[-1][-1].append(token)
        expressions = []
        for names in stretches:
            last = names is stretches[-1]
            steps = [b"(?>%s/)" % name_expression(name) for name in names[:-1]]
            steps.append(name_expression(names[-1], shortest=not last) + rb"\Z" * last)
            expressions.append(re.compile(b"".join(steps), re.DOTALL))
        return expressions
