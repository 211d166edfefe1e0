"""A model for each outcome, where the cost is a sum over outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

from pts_engine.policies.protocol import FittedPolicy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@storable("marginals")
@dataclass(frozen=True)
class Marginals:
    parts: tuple[FittedPolicy, ...]

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios.side_by_side([part.scenarios(features) for part in self.parts])


def joined(parts: Sequence[FittedPolicy]) -> FittedPolicy:
    """One policy from those fitted to `History.by_outcome`."""
    return parts[0] if len(parts) == 1 else Marginals(tuple(parts))
