"""Both functions go from `start` in a `window` of the content, which `ends` with it or goes on.

They stop when an input runs out or the output is full. They return how many bytes of the second
input they have used, or -1 if it does not fit the content; the place that they have reached in the
window; and the number of bytes in the output.
"""

def parse_of(
    window: bytes, start: int, ends: bool, tokens: bytes, parse: bytearray, /
) -> tuple[int, int, int]: ...
def tokens_of(
    window: bytes, start: int, ends: bool, parse: bytes, tokens: bytearray, /
) -> tuple[int, int, int]: ...
