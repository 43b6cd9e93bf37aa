"""When the sender stops splitting and mends, and how many syndromes it sends."""

from gcsync.engine.policy.mending.mender import Mender

__all__ = ["Mender"]
