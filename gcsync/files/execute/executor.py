"""Applies batches of operations to a destination. Every change to it goes through here.

The executor decides nothing. It passes each operation to its action (see `actions`), and reports
the effect at once. An operation that fails stops no other, except those that depend on it: making a
folder inside one that could not be made, removing a folder in which something stayed, and a change
whose safeguard failed.

The executor also keeps the order that a power cut requires. Every folder that has been changed is
forced to disk before the first operation of a batch that `needs_sync`. So an old entry is never
removed before its backup, or its copy under a new name, is durable.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

from gcsync.files.disk import partials
from gcsync.files.disk.names import join
from gcsync.files.disk.tree import Tree
from gcsync.files.execute import (
    actions,
    folders,
    recent_work,
)
from gcsync.files.execute.actions import DONE, NO_CHANGE, Effect
from gcsync.files.execute.backups import BackupFolder
from gcsync.files.execute.patching import Patcher
from gcsync.files.execute.staging import NewFile, Staging
from gcsync.files.execute.workspace import Workspace
from gcsync.files.listing.scan import Scan
from gcsync.files.plan.operations import (
    SAFEGUARDS,
    EndPatch,
    Flag,
    Install,
    MakeFolder,
    Operation,
    Parent,
    Patch,
    Place,
    Remove,
    SetAttributes,
    StageSpecial,
)
from gcsync.settings import AllSettings

OnEffect = Callable[[Operation, Effect], None]


class Executor:
    """Changes one tree for one transfer. Use it in a `with` block.

    `check` is called before each change, and raises if the transfer was stopped or disconnected.
    With `last_wins`, a file that another transfer of this process has just installed may be
    replaced, and locks exclude only other threads. Without it, locks exclude other processes too.
    """

    def __init__(
        self,
        tree: Tree,
        permissions: folders.Permissions,
        settings: AllSettings,
        check: Callable[[], None],
        last_wins: bool = False,
        backup_folder: BackupFolder | None = None,
        temp_folder: bytes | None = None,
    ) -> None:
        self.refused: set[str] = set()
        """What the disk or our rights did not allow, such as "setting owners"."""
        self.check, self.temp_folder, self._sparse = check, temp_folder, settings.sparse
        workspace = Workspace(
            tree, permissions, settings, check, last_wins, backup_folder, self.refused.add
        )
        self._workspace, self._syncer = workspace, workspace.syncer
        self._patcher = Patcher(workspace, check)
        self._actions: dict[type[Operation], Callable[[Any], Effect]] = {
            **{
                kind: functools.partial(action, workspace)
                for kind, action in actions.ACTIONS.items()
            },
            Flag: self._patcher.add_flag,
            Patch: self._patcher.apply,
            EndPatch: self._patcher.finish,
        }
        self._unmade_folders: set[bytes] = set()
        self._unemptied_folders: set[bytes] = set()  # a removal inside each has failed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._workspace.close()

    @property
    def entered(self) -> frozenset[bytes]:
        """The folders whose entries, time or mode may have changed."""
        return self._workspace.entered

    def enter(self, parent: Parent) -> None:
        """Get ready to change a folder's entries, or raise `OSError`."""
        self._workspace.enter(parent)

    def stage(
        self, files: Sequence[NewFile], on_failure: Callable[[int, OSError], None]
    ) -> Staging:
        """Begin to write new files, each in a folder that has been entered."""
        return Staging(
            self._workspace.tree,
            files,
            self._workspace.token,
            self._syncer,
            self._workspace.setter,
            on_failure,
            self._sparse,
            self.temp_folder,
        )

    def apply(
        self, operations: Sequence[Operation], report: OnEffect, cleanup: bool = False
    ) -> None:
        """Apply the operations in order. One that depends on a failed folder is not reported.

        A `cleanup` batch runs even after the transfer was stopped, and waits for no sync.
        """
        is_synced = cleanup
        failed_safeguards: dict[Place, OSError] = {}
        unsynced: list[tuple[Operation, Effect]] = []
        with self._workspace.batch(len(operations)), self._patcher.batch():
            for operation in operations:
                if not cleanup:
                    self.check()
                if operation.needs_sync and not is_synced:
                    self._syncer.wait()
                    is_synced = True
                has_failures = self._unmade_folders or self._unemptied_folders
                if has_failures and self._skip(operation):
                    continue
                try:
                    if failed_safeguards and operation.place in failed_safeguards:
                        raise failed_safeguards[operation.place]
                    effect = self._actions[type(operation)](operation)
                except OSError as error:
                    effect = self._on_failure(operation, error)
                    if isinstance(operation, SAFEGUARDS):
                        failed_safeguards[operation.place] = error
                if isinstance(operation, SetAttributes) and effect.error is None:
                    unsynced.append((operation, effect))
                else:
                    report(operation, effect)
        if unsynced:
            self._syncer.wait()
        for operation, effect in unsynced:  # a sync is the only proof that attributes were stored
            failure = self._syncer.failure_of(operation.place.path)
            report(operation, effect if failure is None else Effect(failure))

    def sync(self) -> None:
        """Wait until all that has been changed is on disk."""
        self._syncer.wait()

    def sync_recent_work(self, scan: Scan) -> None:
        """Have the next sync cover what a run that was killed may have left unsynced."""
        recent_work.sync_recent_work(self._syncer, self._workspace.tree, scan)

    def _skip(self, operation: Operation) -> bool:
        """Return whether an operation depends on a failed one. If so, it counts as failed too."""
        place = operation.place
        if isinstance(operation, MakeFolder) and place.parent.path in self._unmade_folders:
            self._unmade_folders.add(place.path)
            return True
        if isinstance(operation, Remove) and place.path in self._unemptied_folders:
            self._unemptied_folders.add(place.parent.path)
            return True
        return False

    def _on_failure(self, operation: Operation, error: OSError) -> Effect:
        """Note which folder is affected, or delete the partial file that is now useless."""
        if isinstance(operation, MakeFolder):
            self._unmade_folders.add(operation.place.path)
        elif isinstance(operation, Remove):
            if isinstance(error, FileNotFoundError):
                return NO_CHANGE
            self._unemptied_folders.add(operation.place.parent.path)
        elif isinstance(operation, Patch) and self._patcher.may_be_half_patched(operation.place):
            pass  # the whole new version stays beside the file
        elif isinstance(operation, Install) and not operation.may_be_only_copy:
            self._workspace.drop(join(operation.place.parent.path, operation.staged.name))
        elif isinstance(operation, StageSpecial):
            self._workspace.drop(partials.path_for(operation.place.path, self._workspace.token))
        return Effect(error)


class DryRunExecutor(Executor):
    """Reports every operation as done, and touches nothing."""

    def enter(self, parent: Parent) -> None:
        pass

    def sync_recent_work(self, scan: Scan) -> None:
        pass

    def apply(
        self, operations: Sequence[Operation], report: OnEffect, cleanup: bool = False
    ) -> None:
        for operation in operations:
            self.check()
            report(operation, DONE)
