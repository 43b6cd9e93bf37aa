"""`parse_of` turns tokens into a parse, and `tokens_of` does the reverse. lz77.c explains both.

`window` is a piece of the content, and `ends` says whether it is the last piece. Both functions
begin at `start` in the window, and stop when an input runs out or the output is full. They return:

- how many bytes of the tokens or the parse they have read, or -1 if those do not fit the content;
- the place that they have reached in the window;
- the number of bytes in the output.
"""

def parse_of(
    window: bytes, start: int, ends: bool, tokens: bytes, parse: bytearray, /
) -> tuple[int, int, int]: ...
def tokens_of(
    window: bytes, start: int, ends: bool, parse: bytes, tokens: bytearray, /
) -> tuple[int, int, int]: ...
