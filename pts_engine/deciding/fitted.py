"""The part of a model that is arrays."""

from dataclasses import dataclass

from pts_engine.features.encoding import Encoder
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.problems.program import Program
from pts_engine.selection.vote import Vote
from pts_engine.solving.bases import Bases
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@storable("fitted")
@dataclass(frozen=True)
class Fitted:
    """Artifacts store it. Code outside the engine goes through `MetaPolicy`."""

    program: Program
    bases: Bases | None
    encoder: Encoder
    policies: dict[str, FittedPolicy]
    vote: Vote
    baseline: FittedPolicy
    """SAA, which backtests compare with even if the library lacks it."""
    examples: Floats
    """The features of a few training rows."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns that hold what is uncertain."""
        return self.program.outcomes.names
