"""The wildcards that both dialects share, as regular expressions.

Patterns may come from the peer, so their wildcards never backtrack into each other: matching takes
polynomial time whatever the pattern.
"""

import re

_TOKEN = re.compile(rb"\*+|\\.|\[[!^]?+\]?+(?:\[:[a-z]+:\]|\\.|[^]\\])*+\]|.", re.DOTALL)
_MEMBER = re.compile(rb"\[:([a-z]+):\]|\\?(.)(?:-\\?(.))?", re.DOTALL)
_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb"\s",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
NEVER = rb"(?!)"

_BREAKS = b"\n\r"


def tokenize(pattern: bytes) -> list[bytes] | None:
    """Runs of stars, brackets, escapes and single bytes. None for an open bracket or escape."""
    tokens = []
    for match in _TOKEN.finditer(pattern):
        if match[0] in (b"[", b"\\"):
            return None
        tokens.append(match[0])
    return tokens


def literal_texts(tokens: list[bytes]) -> list[bytes]:
    """The stretches of a pattern that have no wildcard and no slash. Every match holds them all."""
    texts = [b""]
    for token in tokens:
        if token[0] in b"*?[" or token[-1:] == b"/":
            texts.append(b"")
        else:
            texts[-1] += token[-1:]
    return [text for text in texts if text]


def name_expression(tokens: list[bytes], *, shortest: bool = False) -> bytes:
    runs = [b""]  # the stretches between stars
    for token in tokens:
        if token.startswith(b"*"):
            runs.append(b"")
        elif token.startswith(b"["):
            runs[-1] += _bracket_expression(token[1:-1])
        else:
            runs[-1] += rb"[^/]" if token == b"?" else re.escape(token[-1:])
    return spread(runs, rb"[^/]", shortest=shortest)


def spread(runs: list[bytes], filler: bytes, *, shortest: bool = False) -> bytes:
    """The runs in order with any filler between. An inner run's first match is as good as any."""
    if len(runs) == 1:
        return runs[0]
    inner = b"".join(b"(?>%s*?%s)" % (filler, run) for run in runs[1:-1])
    return runs[0] + inner + filler + (b"*?" if shortest else b"*") + runs[-1]


def _bracket_expression(body: bytes) -> bytes:
    negated = body.startswith((b"!", b"^"))
    members = b""
    for named, low, high in _MEMBER.findall(body, negated):
        if not named:
            members += rb"\x%02x-\x%02x" % (ord(low), ord(max(low, high)))
        elif named in _CLASSES:
            members += _CLASSES[named]
        else:
            return NEVER
    return rb"(?!/)[%s%s]" % (b"^" if negated else b"", members)


def without_line_breaks(line: bytes) -> bytes:
    """The same pattern with no CR in it, at which a peer would end the line."""
    if b"\r" not in line:
        return line
    return b"".join(_respell(token) if b"\r" in token else token for token in _TOKEN.findall(line))


def _respell(token: bytes) -> bytes:
    """As a bracket of ranges, none of which starts or ends at a line break."""
    expression = re.compile(name_expression([token]), re.DOTALL)
    inside = {byte for byte in range(1, 256) if expression.fullmatch(bytes([byte]))}
    for sign, members in (b"", inside), (b"!", set(range(1, 256)) - inside):
        firsts = sorted(byte for byte in members if byte - 1 not in members)
        lasts = sorted(byte for byte in members if byte + 1 not in members)
        if members and not set(_BREAKS) & {*firsts, *lasts}:
            ranges = (b"\\%c-\\%c" % ends for ends in zip(firsts, lasts, strict=True))
            return b"[%s%s]" % (sign, b"".join(ranges))
    return b"?"
