"""Forces to disk what a run that was killed may have left unsynced.

Such a run may have renamed files or set attributes. The next run finds those in place, and must not
count on them, or report success, until they are durable.
"""

import time

import gcsync.numpy64 as np
from gcsync.files.disk import durable
from gcsync.files.disk.tree import Tree
from gcsync.files.listing.entries import FILE, FOLDER, KIND_BITS, numbers
from gcsync.files.listing.scan import Scan


def sync_recent_work(syncer: durable.Syncer, tree: Tree, scan: Scan) -> None:
    """Have the next sync cover the folders and files whose ctime is recent.

    A file whose ctime equals its mtime is left out, since a write set both, and not a transfer.
    """
    since = time.time_ns() - durable.RECENT
    listing, changed = scan.listing, numbers(scan.changed)
    recent, kinds = changed > since, numbers(listing.modes) & KIND_BITS
    folders = set(np.flatnonzero(recent & (kinds == FOLDER)).tolist()) - listing.incomplete
    files = np.flatnonzero(recent & (kinds == FILE) & (changed != numbers(listing.times))).tolist()
    syncer.take_recent_folders_from(tree.folder(b""), since)
    if len(files) >= durable.MANY:
        folders |= {listing.parents[index] for index in files}
        identities = ((i, scan.identities.get(i, (-1, -1))) for i in sorted(folders))
        syncer.take_many_folders(tree, {listing.folders[i].path: dev for i, (dev, _) in identities})
        return
    for index in folders:
        syncer.changed(tree, listing.path(index))
    for index in files:
        syncer.take_found_file(tree, listing.path(index))
