"""The Noise handshake and its ciphers. No other module knows the library that provides them."""

from cryptography.exceptions import InvalidTag
from noise.connection import NoiseConnection

from gcsync.net.records import DamagedRecord

PROTOCOL = b"Noise_NNpsk0_25519_AESGCM_SHA256"
TAG_BYTES = 16


class Noise:
    """One end of a session: two handshake messages, then a `records.Cipher`."""

    overhead = TAG_BYTES
    handshake_overhead = 32 + TAG_BYTES  # an ephemeral public key, and the tag of the payload

    def __init__(self, key: bytes, prologue: bytes, *, initiator: bool) -> None:
        self._noise = NoiseConnection.from_name(PROTOCOL)
        self._noise.set_psks(key)
        self._noise.set_prologue(prologue)
        if initiator:
            self._noise.set_as_initiator()
        else:
            self._noise.set_as_responder()
        self._noise.start_handshake()

    def write_handshake(self, payload: bytes) -> bytes:
        try:
            return bytes(self._noise.write_message(payload))
        except ValueError as error:  # the peer's public key is a point of low order
            raise DamagedRecord from error

    def read_handshake(self, message: bytes) -> bytes:
        try:
            return bytes(self._noise.read_message(message))
        except (InvalidTag, ValueError) as error:
            raise DamagedRecord from error

    @property
    def handshake_hash(self) -> bytes:
        return bytes(self._noise.get_handshake_hash())

    # The cipher states take views, where NoiseConnection's own methods would force a copy.

    def seal(self, plaintext: bytes | memoryview) -> bytes:
        state = self._noise.noise_protocol.cipher_state_encrypt
        sealed: bytes = state.encrypt_with_ad(None, plaintext)
        return sealed

    def open(self, ciphertext: bytes | memoryview) -> bytes:
        state = self._noise.noise_protocol.cipher_state_decrypt
        try:
            plaintext: bytes = state.decrypt_with_ad(None, ciphertext)
        except InvalidTag as error:
            raise DamagedRecord from error
        return plaintext
