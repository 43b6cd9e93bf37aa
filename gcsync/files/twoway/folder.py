"""Where two-way sync keeps what it remembers."""

import os
from pathlib import Path


def state_folder() -> Path:
    """It may not exist yet."""
    base = os.environ.get("XDG_STATE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.local/state"), "gcsync")
