"""Gradient boosting by LightGBM, which only training imports."""

import ctypes
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pts_engine.errors import PrescribeError
from pts_engine.policies.protocol import History
from pts_engine.policies.series.regressors import BoostedTrees, Regressor
from pts_engine.policies.series.validation import Validated, forward_splits
from pts_engine.support.arrays import Floats

PILOT_RATE, FINAL_RATE = 0.12, 0.05
"""Large steps find the number of rounds quickly, and small ones then fit a little better."""
MAX_ROUNDS, PATIENCE = 400, 15
"""A pilot stops once so many rounds bring no gain. The cap bounds the time of a decision."""


@dataclass(frozen=True)
class BoostedMean:
    def fit(self, history: History) -> Validated:
        return _validated(history, mean_objective(history.outcomes[:, 0]))


@dataclass(frozen=True)
class BoostedQuantile:
    level: float

    def fit(self, history: History) -> Regressor:
        return _validated(history, {"objective": "quantile", "alpha": self.level}).regressor


def import_lightgbm() -> Any:
    """Its wheel lacks OpenMP's library, as slim systems do. On Linux, torch's wheel has one."""
    with suppress(OSError):
        return import_module("lightgbm")
    try:
        torch = find_spec("torch")
        for folder in (torch and torch.submodule_search_locations) or ():
            for library in Path(folder, "lib").glob("libgomp*"):
                ctypes.CDLL(str(library))
        return import_module("lightgbm")
    except OSError as error:
        raise PrescribeError(
            "LightGBM cannot be loaded. It needs OpenMP's library: `apt install libgomp1`, "
            f"`dnf install libgomp`, or on macOS `brew install libomp`. ({error})"
        ) from None


def mean_objective(targets: Floats) -> dict[str, Any]:
    """Tweedie's suits demand: effects multiply, and zeros are no surprise."""
    if targets.min() >= 0 and targets.max() > 0:
        return {"objective": "tweedie", "tweedie_variance_power": 1.2}
    return {"objective": "l2"}


def boost(
    features: Floats, targets: Floats, weights: Floats, rounds: int, seed: int, **settings: Any
) -> BoostedTrees:
    lightgbm = import_lightgbm()
    settings = _settings(len(targets), seed) | settings
    data = lightgbm.Dataset(features, targets, weight=weights / weights.mean(), params=settings)
    return _as_arrays(lightgbm.train(settings, data, rounds), settings)


def _validated(history: History, objective: dict[str, Any]) -> Validated:
    """Pilots on the earlier periods tell how many rounds pay, and how large the errors run."""
    lightgbm = import_lightgbm()
    features, targets = history.features, history.outcomes[:, 0]
    weights = history.row_weights / history.row_weights.mean()
    settings = _settings(len(history), history.seed) | objective
    data = lightgbm.Dataset(features, targets, weight=weights, params=settings).construct()
    rounds, rows, predictions = [], [], []
    for earlier, later in forward_splits(history):
        pilot_settings = settings | (
            mean_objective(targets[earlier]) if "alpha" not in objective else {}
        )
        stopping = lightgbm.early_stopping(PATIENCE, verbose=False)
        pilot = lightgbm.train(
            pilot_settings,
            data.subset(earlier),
            MAX_ROUNDS,
            [data.subset(later)],
            callbacks=[stopping],
        )
        rounds.append(pilot.best_iteration * (len(history) / len(earlier)) ** 0.5)
        rows.append(later)
        predictions.append(_as_arrays(pilot, pilot_settings).predict(features[later]))
    # The model that will serve is worth smaller steps than those of the folds.
    rate = FINAL_RATE if history.serving else PILOT_RATE
    count = round(float(np.mean(rounds)) * PILOT_RATE / rate)
    final = lightgbm.train(settings | {"learning_rate": rate}, data, max(count, 1))
    return Validated(_as_arrays(final, settings), np.concatenate(rows), np.concatenate(predictions))


def _settings(rows: int, seed: int) -> dict[str, Any]:
    return {
        "learning_rate": PILOT_RATE,
        "num_leaves": int(np.clip(rows**0.5 / 7, 4, 63)),
        "max_depth": 9,
        "min_data_in_leaf": int(np.clip(rows**0.5 / 4, 3, 100)),
        "lambda_l2": 1.0,
        "feature_fraction": 0.4,
        "max_bin": 63,
        "min_data_in_bin": 1,
        "use_missing": False,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": 30_000,
        "num_threads": 1,
        "force_col_wise": True,
        "deterministic": True,
        "seed": seed,
        "verbose": -1,
    }


def _as_arrays(booster: Any, settings: dict[str, Any]) -> BoostedTrees:
    """From LightGBM's text form, where a child below zero is the complement of a leaf's number."""
    roots, depths = [], []
    nodes: list[tuple[int, float, int, float]] = []
    for text in booster.model_to_string().split("end of trees")[0].split("\nTree=")[1:]:
        tree = {
            name: cells.split()
            for name, _, cells in (line.partition("=") for line in text.split("\n"))
        }
        roots.append(len(nodes))
        queue = [(0 if len(tree["leaf_value"]) > 1 else -1, 0)]
        for node, depth in queue:
            if node < 0:
                nodes.append((0, np.inf, len(nodes), float(tree["leaf_value"][~node])))
                continue
            split = int(tree["split_feature"][node]), float(tree["threshold"][node])
            nodes.append((*split, roots[-1] + len(queue), 0.0))
            queue += [(int(tree[side][node]), depth + 1) for side in ("left_child", "right_child")]
        depths.append(queue[-1][1])
    columns, thresholds, children, values = zip(*nodes, strict=True)
    return BoostedTrees(
        np.array(roots, np.uint32),
        np.array(depths, np.uint32),
        np.array(columns, np.uint32),
        np.array(thresholds),
        np.array(children, np.uint32),
        np.array(values),
        logarithmic=settings["objective"] in ("tweedie", "gamma"),
    )
