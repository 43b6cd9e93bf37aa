"""What a server offers to one client."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import field

from gcsync.errors import FileError, RefusedError
from gcsync.files.disk import places
from gcsync.files.disk.guard import PRIVATE, Guard
from gcsync.files.disk.names import reason
from gcsync.files.disk.tree import Tree
from gcsync.files.execute.folders import make_folders
from gcsync.net.clients import Client
from gcsync.transfer.budget import Budget
from gcsync.values import value


@value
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
    folder: bytes = b""
    """Below the root: all that this client sees."""
    mount: str = "/"
    """Where the root's disk was mounted at the start. Without it, the root is another folder."""

    @classmethod
    def of_shell(cls, *, read_only: bool = False) -> "Share":
        """All that the user could do with a shell: through ssh, or in a local copy."""
        return cls(None, read_only, allow_delete=True, allow_owners=True)

    def for_client(self, client: Client) -> "Share":
        """No more than both the server and the client's invitation allow."""
        share = dataclasses.replace(self, folder=os.fsencode(client.folder))
        if client.read_only:
            why = f"{client.name} was invited with --read-only, and so can only pull."
            return dataclasses.replace(share, read_only=True, read_only_reason=why)
        return share

    @property
    def trusted(self) -> bool:
        """Whether the client has a shell's rights, so that nothing is gained by confining it."""
        return self.root is None

    def place_of(self, path: bytes) -> bytes:
        """Where a path of the client's lies on this machine. It is never opened by that name."""
        if self.root is None:
            return places.trusted_source(path)
        steps = os.fsencode(self.root), places.confined(self.folder), places.confined(path)
        return os.path.normpath(os.path.join(*steps))

    def open(self) -> Tree:
        """All that the client may reach. No link on the way to its folder is followed."""
        if not self.folder:
            return self._open_root()
        folder = places.confined(self.folder)
        with self._open_root() as root:
            try:
                if not self.read_only:
                    make_folders(root, folder)
                return root.below(folder)
            except OSError as error:
                raise FileError(f"Cannot open this client's folder: {reason(error)}.") from error

    def _open_root(self) -> Tree:
        assert self.root is not None
        if not os.path.ismount(self.mount):
            raise FileError("The disk of the served folder is no longer mounted: mount it again.")
        try:
            tree = Tree.at(self.root, Guard.of(self.root, self.private))
        except OSError as error:
            raise FileError(f"Cannot open the folder to serve: {reason(error)}.") from error
        if tree.guard.covers(os.fstat(tree.folder(b""))):
            tree.close()
            raise RefusedError(f"That folder cannot be served, since {PRIVATE}: choose another.")
        return tree
