"""Point prediction: plan as if another policy's mean outcome were certain."""

from collections.abc import Sequence
from dataclasses import dataclass

from pts_engine.policies.protocol import FittedPolicy, Policy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


@dataclass(frozen=True)
class PointPrediction:
    source: Policy

    @property
    def parts(self) -> tuple[Policy]:
        return (self.source,)

    def assemble(self, fitted_parts: Sequence[FittedPolicy]) -> "MeanOf":
        return MeanOf(fitted_parts[0])


@storable("mean_of")
@dataclass(frozen=True)
class MeanOf:
    source: FittedPolicy

    def scenarios(self, features: Floats) -> Scenarios:
        return Scenarios.certain(self.source.scenarios(features).mean())
