"""Trains many small networks of one shape at once. The only module that imports torch.

One such network is too small to keep a core busy, so they share each batched matrix product.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from pts_engine.support.arrays import Floats, Ints, spread

# A check runs the validation rows, so it is not worth making after each step.
STEPS_PER_CHECK, MAX_VALIDATION_ROWS = 25, 1000
# A network stops after so many checks with no gain; fewer would take noise for the end of learning.
PATIENCE = 6
# Adam's two decay rates, and that of the weights' moving average. The average is the result,
# since it smooths the noise of the last steps. The second is below the usual 0.999 for a short run.
MOMENTUM, SQUARE_MOMENTUM, AVERAGING = 0.9, 0.99, 0.95


@dataclass(frozen=True)
class TrainingSet:
    """One network's data: the rows that it learns from, and those that tell it when to stop."""

    features: Floats
    targets: Floats
    training: Ints
    validation: Ints
    """With none, it takes all steps."""
    chances: Floats | None = None
    """How often each training row is drawn, against the others."""


@dataclass(frozen=True)
class Descent:
    batch_rows: int = 128
    """Larger batches steady a step, and make each cost more."""
    steps: int = 1000
    rate: float = 0.02
    """High for Adam, since there are few steps. It falls towards zero over them."""
    decay: float = 0.0
    """Of the weights, as a multiple of the rate."""
    noise: float = 0.0
    """The standard deviation of what is added to the inputs."""
    levels: tuple[float, ...] = ()
    """With these, it learns the one target's quantiles by their pinball loss, and not its mean."""
    standardise: bool = True


def train_networks(
    sets: Sequence[TrainingSet], hidden: Sequence[int], seed: int, descent: Descent
) -> tuple[Ints, Floats]:
    """The layers' widths, and a row of weights per set, for unscaled features and targets."""
    widths = [sets[0].features.shape[1], *hidden, len(descent.levels) or sets[0].targets.shape[1]]
    with _one_thread():
        weights = _descend(sets, widths, descent, np.random.default_rng(seed)).double()
    for data, flat in zip(sets, weights, strict=True) if descent.standardise else ():
        _absorb_scaling(data, [layer[0].numpy() for layer in _layers(flat[None], widths)])
    return np.array(widths), weights.numpy()


def _descend(
    sets: Sequence[TrainingSet], widths: list[int], descent: Descent, random: np.random.Generator
) -> Tensor:
    """Adam with early stopping. A network that has stopped leaves the batch."""
    tables = [_table(data, descent.standardise) for data in sets]
    held_out = _stack(
        [
            table[np.resize(data.validation, _validation_size(sets))]
            for table, data in zip(tables, sets, strict=True)
        ]
    )
    weights = _initial_weights(len(sets), widths, random)
    best, best_loss = weights.clone(), torch.full((len(sets),), math.inf)
    active, waited = torch.arange(len(sets)), torch.zeros(len(sets))
    state = torch.stack([weights, weights, torch.zeros_like(weights), torch.zeros_like(weights)])
    batches = [_batches(*each, descent, random) for each in zip(tables, sets, strict=True)]

    for check in range(checks := math.ceil(descent.steps / STEPS_PER_CHECK)):
        drawn = _stack([next(batches[n]) for n in active.tolist()])
        rate = descent.rate * (1 - check / checks)
        _take_steps(state, widths, drawn, check * STEPS_PER_CHECK, rate, descent)
        average = state[1]
        if not held_out.shape[1]:
            best = average
            continue
        errors = _activations(_layers(average, widths), held_out[active])[-1]
        loss = errors.square().mean(dim=(1, 2))
        improved = loss < best_loss[active]
        best[active[improved]], best_loss[active[improved]] = average[improved], loss[improved]
        waited = torch.where(improved, 0, waited + 1)
        going = waited < PATIENCE
        active, waited, state = active[going], waited[going], state[:, going]
        if not len(active):
            break
    return best


def _batches(
    table: np.ndarray, data: TrainingSet, descent: Descent, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Those of one check after another, as (steps, rows, features and targets)."""
    draws, inputs = (STEPS_PER_CHECK, descent.batch_rows), data.features.shape[1]
    chances = None if data.chances is None else data.chances / data.chances.sum()
    # The same noise meets other rows each time, which is as good as drawing it anew.
    noise = random.standard_normal((*draws, inputs), np.float32) if descent.noise else None
    while True:
        batches = table.take(random.choice(data.training, draws, p=chances), axis=0)
        if noise is not None:
            batches[:, :, :inputs] += descent.noise * noise
        yield batches


def _take_steps(
    state: Tensor, widths: list[int], batches: Tensor, done: int, rate: float, descent: Descent
) -> None:
    weights, average, moment, square = state
    gradient, levels = torch.empty_like(weights), torch.tensor(descent.levels)
    layers, slopes = _layers(weights, widths), _layers(gradient, widths)
    weights.mul_((1 - rate * descent.decay) ** STEPS_PER_CHECK)
    for step, batch in enumerate(batches.unbind(1), start=done + 1):
        _backpropagate(layers, batch, slopes, levels)
        moment.lerp_(gradient, 1 - MOMENTUM)
        square.lerp_(gradient * gradient, 1 - SQUARE_MOMENTUM)
        unbiased = math.sqrt(1 - SQUARE_MOMENTUM**step) / (1 - MOMENTUM**step)
        weights.addcdiv_(moment, square.add(1e-12).sqrt_(), value=-rate * unbiased)
        average.lerp_(weights, max(1 - AVERAGING, 1 / step))


def _activations(layers: list[Tensor], rows: Tensor) -> list[Tensor]:
    """Each layer's input, and last the errors. `rows` holds the features and then the targets."""
    inputs = layers[0].shape[1] - 1
    signals = [rows[:, :, :inputs]]
    for layer in layers:
        total = torch.bmm(signals[-1], layer[:, :-1]).add_(layer[:, -1:])
        signals.append(total.sub_(rows[:, :, inputs:]) if layer is layers[-1] else total.relu_())
    return signals


def _backpropagate(
    layers: list[Tensor], rows: Tensor, slopes: list[Tensor], levels: Tensor
) -> None:
    """Write the loss's gradient into `slopes`. autograd would take twice as long."""
    *signals, error = _activations(layers, rows)
    if len(levels):  # Each level's slope has the same variance, or the tails would be neglected.
        error = error.gt_(0).sub_(levels).div_((levels * (1 - levels)).sqrt_())
    for depth in reversed(range(len(layers))):
        slopes[depth][:, :-1] = torch.bmm(signals[depth].mT, error)
        slopes[depth][:, -1] = error.sum(dim=1)
        if depth:
            error = torch.bmm(error, layers[depth][:, :-1].mT).mul_(signals[depth].sign_())


def _layers(weights: Tensor, widths: list[int]) -> list[Tensor]:
    """Views of shape (networks, inputs + 1, outputs), the biases in the last row."""
    shapes = [(inputs + 1, outputs) for inputs, outputs in pairwise(widths)]
    parts = torch.split(weights, [math.prod(shape) for shape in shapes], dim=1)
    return [part.view(len(weights), *shape) for part, shape in zip(parts, shapes, strict=True)]


def _initial_weights(count: int, widths: list[int], random: np.random.Generator) -> Tensor:
    layers = [
        random.uniform(-1, 1, (count, (inputs + 1) * outputs)) * math.sqrt(6 / (inputs + outputs))
        for inputs, outputs in pairwise(widths)
    ]
    return torch.from_numpy(np.hstack(layers)).float()


def _absorb_scaling(data: TrainingSet, layers: list[Floats]) -> None:
    """Fold the standardising of features and targets into the first and last layers."""
    first, last = layers[0], layers[-1]
    first[:-1] /= spread(data.features)[:, None]
    # A constant feature's weights were never trained, so a new value of it must not count.
    first[:-1][np.ptp(data.features, axis=0) == 0] = 0
    first[-1] -= data.features.mean(axis=0) @ first[:-1]
    last *= data.targets.std(axis=0)
    last[-1] += data.targets.mean(axis=0)


def _validation_size(sets: Sequence[TrainingSet]) -> int:
    return min(max(len(data.validation) for data in sets), MAX_VALIDATION_ROWS)


def _table(data: TrainingSet, standardise: bool) -> np.ndarray:
    if not standardise:
        return np.hstack([data.features, data.targets], dtype=np.float32)
    table = np.hstack([data.features, data.targets])
    return np.asarray((table - table.mean(axis=0)) / spread(table), dtype=np.float32)


def _stack(tables: list[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(tables))


@contextmanager
def _one_thread() -> Iterator[None]:
    """More threads only slow such small products, and would change their rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
