"""One small network over all series, which learns several quantiles at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pts_engine.policies.network import forward
from pts_engine.policies.protocol import History
from pts_engine.policies.series.forecasts import SCORES, joined_at, normal_scores
from pts_engine.rows import AGE, BASELINE, LEVEL, key_places
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints, spread, thinned
from pts_engine.support.jit import jit

KNOTS = (0.005, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995)
"""The levels that it learns. Those between are joined on the scale of normal scores."""
HIDDEN = (64, 32)
BATCH_ROWS, PASSES, FEWEST_STEPS, MOST_STEPS = 256, 7, 100, 3000
MOST_ROWS = 150_000
"""The steps see each of these five times, so more would only take memory."""
RATE, DECAY, NOISE = 0.005, 0.2, 0.25
"""Noise on the inputs, in standard deviations, makes it lean on many features a little."""
GAIN = 1.15
"""Noise and decay also flatten every effect, so the inputs count for this much more afterwards."""
WEIGHT_POWER = 0.7
"""Rows are drawn by this power of their scale. At 1, a few large series are learned by heart."""
BEND = 4.0
"""Inputs level off at so many standard deviations, so that a wild one does little harm."""


@dataclass(frozen=True)
class QuantileNetwork:
    effort = 0.5

    def fit(self, history: History) -> "NetworkForecast":
        from pts_engine.policies.network_training import Descent, TrainingSet, train_networks

        rows = thinned(len(history), MOST_ROWS, np.random.default_rng(history.seed))
        columns, baseline = _inputs(history), history.names.index(BASELINE)
        sample = history.features[np.ix_(rows[:: len(rows) // 20_000 + 1], columns)]
        varies = np.ptp(sample, axis=0) > 0
        columns, sample = columns[varies], sample[:, varies]
        means, spreads = sample.mean(axis=0), spread(sample)
        errors = history.outcomes[rows] - history.features[rows, baseline, None]
        chances = history.row_weights[rows] ** WEIGHT_POWER
        size = float(np.average(np.abs(errors[:, 0]), weights=chances))
        inputs = _bent(history.features, rows, columns, means, spreads, BEND)
        data = TrainingSet(inputs, errors / (size or 1), np.arange(len(rows)), rows[:0], chances)
        steps = int(np.clip(PASSES * len(rows) / BATCH_ROWS, FEWEST_STEPS, MOST_STEPS))
        descent = Descent(BATCH_ROWS, steps, RATE, DECAY, NOISE, KNOTS, standardise=False)
        widths, weights = train_networks([data], HIDDEN, history.seed, descent)
        places = np.interp(SCORES, normal_scores(KNOTS), np.arange(len(KNOTS)))
        weights[:, : widths[0] * widths[1]] *= GAIN
        return NetworkForecast(columns, means, spreads, widths, weights, baseline, size, places)

    def fit_together(self, histories: Sequence[History]) -> list["NetworkForecast"]:
        """One after another, since small steps on several threads only wait for each other."""
        return [*map(self.fit, histories)]


def _inputs(history: History) -> Ints:
    """Without the features that tell a period or a series by heart."""
    unused = {LEVEL, AGE, "day of the month", "day of the year"}
    unused |= {history.names[at] for at in key_places(history.names)}
    return np.flatnonzero(
        [not (n in unused or n.startswith("all series: ")) for n in history.names]
    )


@storable("network_forecast")
@dataclass(frozen=True)
class NetworkForecast:
    columns: Ints
    means: Floats
    spreads: Floats
    """Of the features that it reads."""
    widths: Ints
    weights: Floats
    """As `NetworkPrediction` has them."""
    baseline: int
    size: float
    """Its outputs are the distances from that feature, in this unit."""
    places: Floats
    """Where each of `LEVELS` lies among the outputs."""
    bend: float = BEND

    def scenarios(self, features: Floats) -> Scenarios:
        rows = np.arange(len(features))
        inputs = _bent(features, rows, self.columns, self.means, self.spreads, self.bend)
        knots = np.sort(forward(inputs, self.widths, self.weights)[:, 0], axis=1)
        knots = features[:, [self.baseline]] + self.size * knots
        return Scenarios.equally_likely(joined_at(knots, self.places[None], 0 * rows)[:, :, None])


@jit
def _bent(
    features: Floats, rows: Ints, columns: Ints, means: Floats, spreads: Floats, bend: float
) -> Floats:
    inputs = np.empty((len(rows), len(columns)))
    for place, row in enumerate(rows):
        for at, column in enumerate(columns):
            score = (features[row, column] - means[at]) / spreads[at]
            inputs[place, at] = score / math.sqrt(1 + (score / bend) ** 2)
    return inputs
