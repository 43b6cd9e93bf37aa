"""Where gcsync keeps what it remembers between runs, apart from keys."""

import os
from pathlib import Path


def state_folder() -> Path:
    """It may not exist yet."""
    base = os.environ.get("XDG_STATE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.local/state"), "gcsync")
