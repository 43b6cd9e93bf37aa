"""The code that `gcsync serve` shows on a terminal while nobody is paired."""

import asyncio
import contextlib
import itertools

from gcsync.cli.output import complain, say
from gcsync.errors import GcsyncError
from gcsync.net import clients

MAX_WRONG_GUESSES = 3  # or a stranger could go on guessing, one fresh code after another
_LOOK_SECONDS = 0.2
_PAIRING_SECONDS = 2.0  # in which a code that has been tried most likely turns out right or wrong


def nobody_is_paired(server_key: bytes) -> bool:
    return not clients.Roster(server_key).paired()


async def offer_codes(server_key: bytes) -> None:
    """Keep a code on the screen until somebody has paired. Cancelling this ends the code."""
    try:
        label, wrong_guesses = "Code for the first client:", 0
        while nobody_is_paired(server_key) and wrong_guesses < MAX_WRONG_GUESSES:
            invitation = clients.invite(_free_name(), server_key)
            try:
                say(f"  {label}  {invitation.code}")
                say("  It works once, for ten minutes.")
                wrong_guesses += await _ends_early(invitation, server_key)
            finally:
                with contextlib.suppress(GcsyncError):
                    clients.withdraw(invitation)
            label = "New code:"
    except GcsyncError as error:  # those who hold the server's key can still be served
        complain(f"No code can be shown. {error}")


async def _ends_early(invitation: clients.Client, server_key: bytes) -> bool:
    """Wait until the code is of no more use. Return whether it was tried or revoked."""
    while invitation.is_invited and nobody_is_paired(server_key):
        if invitation not in clients.everyone():
            await asyncio.sleep(_PAIRING_SECONDS)
            return True
        await asyncio.sleep(_LOOK_SECONDS)
    return False


def _free_name() -> str:
    taken = clients.names()
    return next(name for n in itertools.count(1) if (name := f"client{n}") not in taken)
