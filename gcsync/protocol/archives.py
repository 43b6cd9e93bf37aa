"""The numbers of protocols/archives.md, which both peers must share."""

MAX_ARCHIVES = 1 << 12  # files of one batch that travel in open form
MAX_LAYERS = 3  # an archive, one inside it, and one inside that
MAX_STREAMS = 1 << 17  # of one layer of a batch
MAX_MARKS = 1 << 18  # of one script
MAX_CHUNKS = 1 << 18  # that one stream of a PNG file is cut into
MAX_TRIM_BYTES = 1 << 16  # before a stream's packed data, and again after it
MAX_BLOCK_HEADER_BITS = 4554  # of deflate: 74 bits, and 320 code lengths of at most 14 bits
MAX_ZSTD_LEVEL = 19  # higher levels take hundreds of megabytes
MAX_PIECE_BYTES = 16 << 20  # of content that a packer is given at once, or that xz looks back on

# The open forms of a file, all layers together, hold at most FREE_BYTES and MAX_EXPANSION times
# its size. Deflate itself can expand a thousandfold.
MAX_EXPANSION = 100
FREE_BYTES = 64 << 20

STREAM_HASH_BYTES = 8
MAX_INLINE_STREAMS = 64  # whose hashes are cheaper to send than to sync
FILE_HASH_BYTES = 2  # a collision only sends a changed file the ordinary way
FINGERPRINT_BYTES = 4
PIGZ_BLOCK_BYTES = 128 << 10
ZLIB_PIECE_BYTES = 256 << 10
