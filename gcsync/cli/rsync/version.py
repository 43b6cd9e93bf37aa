"""`--version` and `-VV`, from which programs learn what their rsync can do."""

import json
import os
import textwrap

from gcsync import __version__
from gcsync.protocol.versions import VERSIONS

FOLLOWED = "3.5.0"
"""The release of rsync whose behaviour is followed."""

_BITS = {"file_bits": "files", "inum_bits": "inums", "timestamp_bits": "timestamps"}
_HAS_XATTRS = hasattr(os, "listxattr")
_CAPABILITIES = {
    "symlinks": True,
    "symtimes": True,
    "hardlinks": True,
    "hardlink-specials": False,
    "hardlink-symlinks": False,
    "IPv6": True,
    "atimes": False,
    "batchfiles": False,
    "inplace": True,
    "append": True,
    "ACLs": _HAS_XATTRS,
    "xattrs": _HAS_XATTRS,
    "secluded-args": True,
    "iconv": False,
    "prealloc": False,
    "stop-at": True,
    "crtimes": False,
}


def version_text() -> str:
    """Programs look for a version at the start, and for a blank line after the capabilities."""
    words = [f"64-bit {what}" for what in _BITS.values()]
    words += (name if has else f"no {name}" for name, has in _CAPABILITIES.items())
    listed = ", ".join(word.replace(" ", "\0") for word in words)  # no line ends inside a word
    lines = textwrap.wrap(listed, 72, break_on_hyphens=False)
    return "\n".join(
        [
            f"rsync  version {FOLLOWED} compatible  (this is gcsync {__version__}, not rsync)",
            f"It speaks gcsync's own protocol version {max(VERSIONS)}, so both ends need gcsync.",
            "Capabilities:",
            *("    " + line.replace("\0", " ") for line in lines),
            "",
            "`gcsync rsync --help` lists the options that it takes.",
        ]
    )


def version_json() -> str:
    """The lists are of what may be chosen. gcsync chooses its hashes and compression itself."""
    named = {name.replace("-", "_"): has for name, has in _CAPABILITIES.items()}
    facts = {
        "program": "gcsync",
        "version": FOLLOWED,
        "gcsync_version": __version__,
        "capabilities": dict.fromkeys(_BITS, 64) | named | {"secluded_args": "default"},
        "checksum_list": [],
        "compress_list": [],
        "daemon_auth_list": [],
    }
    return json.dumps(facts, indent=2)
