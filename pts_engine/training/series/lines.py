"""The lines that policies for series learn from, and the fitting of a library to them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.features.series import lags
from pts_engine.features.series.reader import SeriesRows
from pts_engine.policies.protocol import FittedPolicy, History
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.series.censoring import draw_above, fit_demand
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.library import RULE, is_built_in
from pts_engine.policies.series.paths import (
    SCALE,
    SERIES,
    LinePolicy,
    OwnPast,
    Paths,
    Scaled,
    along_a_path,
    error_correlation,
    template,
)
from pts_engine.problems.replenishment import LONGEST_PATH
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.training.budget import context_budget
from pts_engine.training.fitting import fit_library
from pts_engine.training.series.plan import SeriesPlan

MOST_LINES, MOST_FOLD_LINES = 300_000, 40_000
MOST_LINES_FOR_OTHERS = 5_000
"""For the paper's policies and users' own, which may keep or search every line."""
COPIED_LINES, MOST_COPIES = 150_000, 4
"""To learn several distances ahead, an outcome is seen from more than one while lines are few."""
PATHS = 128
CORRELATED_LINES = 12_000


@dataclass(frozen=True)
class TrainingLines:
    """In the order of their periods."""

    features: Floats
    periods: Ints
    outcomes: Floats
    """In their own unit. Those of sold-out lines are estimates."""
    whole: bool
    referee: LinePolicy | None = None

    @classmethod
    def of(cls, plan: SeriesPlan) -> "TrainingLines":
        reader, random = plan.reader, np.random.default_rng(seed_for(plan.method.seed, "lines"))
        panel, featurizer = reader.state.panel, reader.state.featurizer
        columns, series = np.nonzero(~np.isnan(panel.demand.T))
        furthest = plan.series.horizon + plan.steps - 1
        copies = int(np.clip(COPIED_LINES // len(series), 1, min(furthest, MOST_COPIES)))
        kept = _thinned(len(series), MOST_LINES, random)
        strata = np.tile(np.arange(copies), len(kept))
        ahead = 1 + ((strata + random.random(len(strata))) * furthest / copies).astype(int)
        series, columns = series[kept].repeat(copies), columns[kept].repeat(copies)
        periods = columns + panel.first
        features, facts = featurizer.lines(reader.past, series, periods, periods - ahead)
        informed = facts[:, lags.SCALE] > 0
        # A table of nothing but zeros has no scale at all, and still has to be learned from.
        informed |= informed[periods < plan.starts[0]].sum() < 2
        cells = series[informed], columns[informed]
        sales = panel.sales[cells]
        lines = cls(
            features[informed],
            periods[informed],
            np.where(panel.sold_out[cells], panel.demand[cells], sales),
            whole=bool((np.nan_to_num(panel.sales) % 1 == 0).all()),
        )
        if not plan.series.sold_out:
            return lines
        return lines._uncensored(np.where(panel.sold_out[cells], sales, np.nan), plan, random)

    def history(self, rows: Ints, seed: int, serving: bool) -> History:
        features = self.features[rows]
        return History(
            np.ascontiguousarray(features[:, :SERIES]),
            (self.outcomes[rows] / features[:, SCALE])[:, None],
            seed=seed,
            max_scenarios=len(LEVELS),
            in_time_order=True,
            weights=features[:, SCALE],
            periods=self.periods[rows],
            serving=serving,
        )

    def _uncensored(
        self, sales: Floats, plan: SeriesPlan, random: np.random.Generator
    ) -> "TrainingLines":
        """`sales` is NaN for the lines that did not sell out."""
        rows, draws = _thinned(len(sales), 2 * MOST_FOLD_LINES, random), random.random(len(sales))
        history = self.history(rows, seed_for(plan.method.seed, "referee"), serving=True)
        # Whole outcomes are rounded forecasts, so one that reaches 5 lay above 4.5.
        bounds = (sales[rows] - self.whole / 2) / history.row_weights
        referee = Scaled(fit_demand(history, bounds, draws[rows]), self.whole)
        outcomes = self.outcomes.copy()
        if (own := ~np.isnan(sales)).any():
            outcomes[own] = draw_above(
                referee.quantiles(self.features[own]), sales[own], draws[own]
            )
        return replace(self, outcomes=outcomes, referee=referee)


def fit_policies(
    plan: SeriesPlan, lines: TrainingLines, run: Runner, deadline: float | None
) -> list[dict[str, FittedPolicy]]:
    """For each fold and last for all lines: the library, SAA and the planner's rule, for rows."""
    library = plan.library | {"saa": SampleAverage(len(LEVELS)), RULE: plan.rule}
    random = np.random.default_rng(seed_for(plan.method.seed, "folds"))
    stops = [*plan.starts.tolist(), int(lines.periods[-1]) + 1]
    histories = []
    for at, stop in enumerate(stops):
        serving, count = stop == stops[-1], int(np.searchsorted(lines.periods, stop))
        most = MOST_LINES if serving else MOST_FOLD_LINES
        most = most if all(map(is_built_in, library.values())) else MOST_LINES_FOR_OTHERS
        seed = seed_for(plan.method.seed, "history", at)
        histories.append(lines.history(_thinned(count, most, random), seed, serving))
    # The largest fit starts first, so that it does not run on alone at the end.
    fitted = fit_library(library, histories[::-1], run, deadline, needed=("saa", RULE))[::-1]
    calls = ((_for_rows, plan, lines, *each) for each in zip(fitted, stops, strict=True))
    return run.spanning(run.stop, run.stop)(calls)


def _for_rows(
    plan: SeriesPlan, lines: TrainingLines, fitted: Mapping[str, FittedPolicy], stop: int
) -> dict[str, FittedPolicy]:
    panel, serving = plan.reader.state.panel, stop > lines.periods[-1]
    scaled: dict[str, LinePolicy] = {n: Scaled(each, lines.whole) for n, each in fitted.items()}
    outcomes = np.where(panel.sold_out, panel.demand, panel.sales)
    outcomes[lines.features[:, SERIES].astype(int), lines.periods - panel.first] = lines.outcomes
    outcomes = outcomes[:, : stop - panel.first]
    scaled["saa"] = OwnPast.of(outcomes, scaled["saa"])

    width, count = lines.features.shape[1], len(plan.reader.layout.outcomes) * plan.steps
    budget = context_budget(plan.solver, plan.method, serving)
    if plan.steps == 1 and (count == 1 or plan.solver.problem.separable):
        evenly = template(np.eye(1), budget).repeat(count, axis=1) if budget < len(LEVELS) else None
        return {name: Paths(each, width, evenly) for name, each in scaled.items()}

    earlier = np.flatnonzero(plan.rows.periods <= max(stop - plan.steps, plan.rows.periods[0]))
    random = np.random.default_rng(seed_for(plan.method.seed, "copula"))
    most = CORRELATED_LINES // (1 if serving else 4) // count + 20
    sample = plan.reader.describe(plan.rows.take(earlier[_thinned(len(earlier), most, random)]))
    actual = _outcomes_of(sample, outcomes, panel.first)
    policies: dict[str, FittedPolicy] = {}
    for name, each in scaled.items():
        correlation = error_correlation(each, sample.lines, actual)
        if plan.steps > 1:
            correlation = along_a_path(correlation, LONGEST_PATH if serving else plan.steps)
        scenarios = plan.method.max_scenarios or (PATHS if plan.solver.has_shortcut else budget)
        policies[name] = Paths(each, width, template(correlation, scenarios))
    return policies


def _outcomes_of(rows: SeriesRows, outcomes: Floats, first: int) -> Floats:
    """(rows, lines), from the panel's outcomes."""
    steps = np.arange(rows.lines.shape[1] // rows.series.shape[1])
    columns = (rows.periods - first)[:, None, None] + steps
    found = outcomes[rows.series[:, :, None], np.minimum(columns, outcomes.shape[1] - 1)]
    return np.where(columns < outcomes.shape[1], found, np.nan).reshape(len(rows), -1)


def _thinned(count: int, most: int, random: np.random.Generator) -> Ints:
    return np.sort(random.choice(count, most, replace=False)) if count > most else np.arange(count)
