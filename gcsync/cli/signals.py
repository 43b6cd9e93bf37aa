"""Stop a command's work in good order when it is told to."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from gcsync.errors import GcsyncError

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(GcsyncError):
    """A signal stopped the work. As in a shell, the exit code is 128 plus its number."""

    def __init__(self, number: signal.Signals) -> None:
        super().__init__(
            f"Stopped by {number.name}: each file is wholly old or wholly new, and the same "
            "command again finishes the job."
        )
        self.exit_code = 128 + number  # type: ignore[misc]


def run_until_signal(
    work: Coroutine[Any, Any, T], on_signal: Callable[[], None] = lambda: None
) -> T:
    """Run `work`. A first signal cancels it and raises `Interrupted`; a second one kills."""
    received: list[signal.Signals] = []
    # nohup ignores SIGHUP on our behalf, and that must hold.
    numbers = [
        number
        for number in _STOP_SIGNALS
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
    ]

    async def supervise() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

        def stop(number: signal.Signals) -> None:
            received.append(number)
            for other in numbers:
                signal.signal(other, signal.SIG_DFL)
            task.cancel()
            on_signal()

        for number in numbers:
            loop.add_signal_handler(number, stop, number)
        return await task

    try:
        return asyncio.run(supervise())
    except (asyncio.CancelledError, GcsyncError):
        if received:  # a Ctrl-C also ends ssh, so the link may fail first
            raise Interrupted(received[0]) from None
        raise
