"""Where the benchmark keeps what outlives a run. The launcher imports this before any install."""

import os
import sys
from pathlib import Path


def cache_folder() -> Path:
    """The benchmark's folder in the user's cache. Deleting it is always safe."""
    default = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    folder = Path(os.environ.get("XDG_CACHE_HOME") or default).absolute() / "gcsync-benchmark"
    folder.mkdir(parents=True, exist_ok=True)
    return folder
