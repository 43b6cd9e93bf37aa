"""Which entries a transfer leaves out: patterns in git's dialect and in rsync's, on bytes."""

from gcsync.files.listing.filters.gitignore import IGNORE_FILE, Filter, Rules
from gcsync.files.listing.filters.habits import join_patterns, path_inside, rebase_patterns
from gcsync.files.listing.filters.misread import misread, misread_notice
from gcsync.files.listing.filters.reading import (
    MAX_RULES_BYTES,
    read_merge_file,
    read_paths,
    read_patterns,
    read_rules,
)
from gcsync.files.listing.filters.rsync import RsyncRules, TreeRules
from gcsync.files.listing.filters.rsync_syntax import join_filters

__all__ = [
    "IGNORE_FILE",
    "MAX_RULES_BYTES",
    "Filter",
    "RsyncRules",
    "Rules",
    "TreeRules",
    "join_filters",
    "join_patterns",
    "misread",
    "misread_notice",
    "path_inside",
    "read_merge_file",
    "read_paths",
    "read_patterns",
    "read_rules",
    "rebase_patterns",
]
