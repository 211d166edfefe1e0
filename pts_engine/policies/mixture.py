"""Mixtures: several policies' scenarios pooled, and solved once.

Averaging their decisions instead could break a constraint, and would not keep integers whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pts_engine.policies.protocol import FittedPolicy, Policy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@dataclass(frozen=True)
class Mixture:
    parts: tuple[Policy, ...]

    def assemble(self, fitted_parts: Sequence[FittedPolicy]) -> "Pooled":
        return Pooled(tuple(fitted_parts))


@storable("pooled")
@dataclass(frozen=True)
class Pooled:
    parts: tuple[FittedPolicy, ...]

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios.pooled([part.scenarios(features) for part in self.parts])
