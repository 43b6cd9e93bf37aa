"""The steps that a round can take on a segment, each for all its segments at once."""

from gcsync.engine.steps.anchors import Far, Near
from gcsync.engine.steps.checks import Check, ConfirmStep
from gcsync.engine.steps.mending.mend import Mend
from gcsync.engine.steps.mending.sift import Sift
from gcsync.engine.steps.repairs import GuessAndCheck, Parity, VarshamovTenengolts
from gcsync.engine.steps.step import Side, Step

_ALL: tuple[type[Step], ...] = (
    Check,
    ConfirmStep,
    Near,
    Far,
    VarshamovTenengolts,
    GuessAndCheck,
    Parity,
    Mend,
    Sift,
)
STEPS = {step.KIND: step for step in _ALL}

__all__ = ["STEPS", "Side", "Step"]
