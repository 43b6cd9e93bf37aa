"""The formats of `--out-format` and `--log-file-format`, and how text is made safe to print."""

import os
import re
from collections.abc import Callable

from gcsync.cli.rsync.figures import number
from gcsync.errors import UsageError

ITEMIZED, NAMED = "%i %n%L", "%n%L"

_FIELD = re.compile(r"%%|%(?P<marks>'*)(?P<width>-?[0-9]{0,3})(?P<more>'*)(?P<letter>[a-zA-Z])")
_LIKE_AN_ESCAPE = re.compile(r"\\(?=#[0-9]{3})")


class LineFormat:
    """It is false if it is empty, which asks for no line. Raises `UsageError`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.letters = {field["letter"] for field in _FIELD.finditer(text)}
        if "C" in self.letters:
            raise UsageError("`gcsync rsync` has no %C in its formats: it keeps no checksums.")

    def __bool__(self) -> bool:
        return bool(self._text)

    def filled(self, value_of: Callable[[str], str | int | None]) -> str:
        """A field whose letter has no value stays as it was typed."""

        def fill(field: re.Match[str]) -> str:
            if not field["letter"]:
                return "%"
            if (value := value_of(field["letter"])) is None:
                return field[0]
            if isinstance(value, int):
                value = number(value, min(len(field["marks"] + field["more"]), 3))
            return f"%{field['width']}s" % value if field["width"] else value

        return _FIELD.sub(fill, self._text)


def shown(text: str, eight_bit: bool = False) -> str:
    r"""With `\#012` for a newline, and the like. A terminal never sees a control character."""

    def spelled(character: str) -> str:
        undecoded = "\udca0" <= character <= "\udcff"
        if character.isprintable() or character in "\t\u00a0\u202f" or (eight_bit and undecoded):
            return character
        return "".join(f"\\#{byte:03o}" for byte in os.fsencode(character))

    text = _LIKE_AN_ESCAPE.sub(r"\\#134", text)
    return text if text.isprintable() else "".join(map(spelled, text))
