"""A feed-forward network's prediction, taken as certain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.jit import jit

VALIDATION_SHARE = 0.1
"""These rows only say when to stop, so each is lost to learning."""


@dataclass(frozen=True)
class Network:
    hidden: tuple[int, ...] = (16, 32, 16)

    def fit(self, history: History) -> "NetworkPrediction":
        return self.fit_together([history])[0]

    def fit_together(self, histories: Sequence[History]) -> list["NetworkPrediction"]:
        from pts_engine.policies.network_training import Descent, TrainingSet, train_networks

        sets = []
        for part in (part for history in histories for part in history.by_outcome()):
            rows = np.random.default_rng(part.seed).permutation(len(part))
            held = max(1, round(VALIDATION_SHARE * len(part)))
            sets.append(TrainingSet(part.features, part.outcomes, rows[held:], rows[:held]))
        widths, weights = train_networks(sets, self.hidden, histories[0].seed, Descent())
        return [NetworkPrediction(widths, group) for group in np.split(weights, len(histories))]


@storable("network_prediction")
@dataclass(frozen=True)
class NetworkPrediction:
    """Networks of one shape, whose outputs stand side by side."""

    widths: Ints
    weights: Floats
    """A row per network. Layer by layer: the (inputs, outputs) matrix, and then the biases."""

    def scenarios(self, features: Floats) -> Scenarios:
        outputs = forward(features, self.widths, self.weights)
        return Scenarios.certain(outputs.reshape(len(features), -1))


@jit
def forward(features: Floats, widths: Ints, weights: Floats) -> Floats:
    """(rows, networks, outputs). Plain loops, since BLAS rounds differently by batch size."""
    outputs = np.empty((len(features), len(weights), widths[-1]))
    widest = 0
    for width in widths:
        widest = max(widest, width)
    signal, total = np.empty(widest), np.empty(widest)
    for network, flat in enumerate(weights):
        for row in range(len(features)):
            for feature in range(widths[0]):
                signal[feature] = features[row, feature]
            at = 0
            for layer in range(len(widths) - 1):
                inputs, units = widths[layer], widths[layer + 1]
                total[:units].fill(0.0)
                for source in range(inputs + 1):
                    level = signal[source] if source < inputs else 1.0
                    if level != 0:
                        outgoing = flat[at : at + units]
                        for unit in range(units):
                            total[unit] += level * outgoing[unit]
                    at += units
                for unit in range(units):
                    signal[unit] = max(total[unit], 0.0)
            for unit in range(widths[-1]):
                outputs[row, network, unit] = total[unit]
    return outputs
