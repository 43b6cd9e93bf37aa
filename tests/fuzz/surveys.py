"""A fuzz target for what a far end tells `gcsync rsync` of its sources."""

from gcsync.files.listing.choice.findings import SourceFindings
from gcsync.transfer.messages import pack, unpack
from gcsync.transfer.surveys import Findings


def findings(data):
    found = Findings(pack(data)).read()
    assert all(b"/" not in top and top != b".." for top in found.roots)
    assert all(type(path) is type(why) is bytes for path, why in found.missing)
    assert all(type(path) is bytes for path in [*(found.named or ()), *found.unentered])


def findings_seeds():
    several = SourceFindings([b"a", b"b"], [b"a/x/", b"b"], 2, True, [(b"c", b"why")], [b"d"])
    itself = SourceFindings([b"."], None, 1, True, [], [])
    return [unpack(Findings.of(found).packed, 1000) for found in (several, itself)]
