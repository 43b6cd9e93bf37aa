"""Finds old content at the receiver on which to build the files that are to arrive.

    bases        decides each file's base from all of the below, and lays the bases end to end
    leftovers    partial files that earlier transfers left
    snapshots    a file's versions in the folders of `--link-dest`
    lookalikes   renamed, moved and copied files among the scanned ones, by their sizes and times
    neighbours   the same for a source that was itself renamed, in the folder where it lands
    relatives    earlier versions under other names, by the series that `naming` finds
    holes        lets a sparse file be compared with a copy that has other holes

A wrong guess costs bytes and nothing else, since the engine verifies all that it builds.
"""
