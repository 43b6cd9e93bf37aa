"""Lets a target count other errors than `ProtocolError` as a clean refusal."""

import contextlib

from gcsync.errors import ProtocolError


@contextlib.contextmanager
def refusing(errors):
    try:
        yield
    except errors as error:
        raise ProtocolError(str(error)) from error
