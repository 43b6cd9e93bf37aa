"""Applies a few operations apart from any transfer, such as the rename of a conflict's copy."""

from collections.abc import Callable, Sequence

from gcsync.files.execute.actions import Effect
from gcsync.files.execute.executor import Executor
from gcsync.files.plan.operations import Install, Operation, Remove, SetAside
from gcsync.files.update.destination import Destination
from gcsync.settings import AllSettings


def apply_apart(
    destination: Destination, operations: Sequence[Operation], check: Callable[[], None]
) -> dict[Operation, Effect]:
    """Apply the operations and force them to disk.

    Without a plan there is no removal check, so none of them may destroy a user's entry.
    """
    assert not any(isinstance(operation, Install | Remove | SetAside) for operation in operations)
    effects: dict[Operation, Effect] = {}
    with Executor(destination.tree, destination.permissions, AllSettings(), check) as executor:
        executor.apply(operations, effects.__setitem__)
        executor.sync()
    return effects
