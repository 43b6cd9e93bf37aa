"""The numbers of protocols/channel.md, on which both peers must agree."""

SEED_BYTES = 8
MAX_FRAME = 17 << 20  # 16 MiB of content, and room for what describes it
PROBE = MAX_FRAME + 1  # in place of a frame's length
ECHO = MAX_FRAME + 2
MAX_RECORD = 65519  # of plaintext: with its tag, the most that Noise allows
MAX_LENGTH_BYTES = 4
MIN_BWLIMIT = 1024  # anything slower could not be told from a silent link
KEEP_ALIVES_PER_TIMEOUT = 4
# A damaged length makes the keep-alives that follow look like the rest of a record. So within a
# record, only more bytes than a timeout's keep-alives amount to are a sign of life.
LIFE_SIGN_BYTES = 128
MAX_NOTICE_CHARACTERS = 2048
