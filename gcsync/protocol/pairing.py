"""The numbers of protocols/pairing.md, on which both peers must agree."""

MAX_CODE_NUMBER = 999
SPAKE2_BYTES = 33  # a side, and a point of Ed25519
HINT_BYTES = 4  # a false match costs only one more attempt to decrypt
