"""What a server offers to one client."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from gcsync.errors import FileError, RefusedError
from gcsync.files.disk.guard import PRIVATE, Guard
from gcsync.files.disk.names import reason
from gcsync.files.disk.tree import Tree
from gcsync.transfer.budget import Budget


@dataclass(frozen=True)
class Share:
    """A folder, and what may be done in it."""

    root: str | None
    """None lets the client name any path, as the user who runs the server could."""
    read_only: bool = False
    allow_delete: bool = False
    private: Sequence[str] = ()
    """Files and folders that stay out of reach even inside the root."""
    budget: Budget = field(default_factory=Budget)
    allow_owners: bool = False
    """Whether a push may set owners, setuid and setgid, attributes and ACLs, and make devices."""
    read_only_reason: str = "The server is read-only: start it without --read-only to push to it."

    @classmethod
    def of_shell(cls, *, read_only: bool = False) -> "Share":
        """All that the user could do with a shell: through ssh, or in a local copy."""
        return cls(None, read_only, allow_delete=True, allow_owners=True)

    @property
    def trusted(self) -> bool:
        """Whether the client has a shell's rights, so that nothing is gained by confining it."""
        return self.root is None

    def open(self) -> Tree:
        assert self.root is not None
        try:
            tree = Tree.at(self.root, Guard.of(self.root, self.private))
        except OSError as error:
            raise FileError(f"Cannot open the folder to serve: {reason(error)}.") from error
        if tree.guard.covers(os.fstat(tree.folder(b""))):
            tree.close()
            raise RefusedError(f"That folder cannot be served, since {PRIVATE}: choose another.")
        return tree
