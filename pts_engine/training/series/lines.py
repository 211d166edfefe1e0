"""The lines that policies for series learn from, and the fitting of a library to them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pts_engine.features.series.reader import SeriesRows
from pts_engine.method import Method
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
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, thinned
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.training.budget import context_budget
from pts_engine.training.fitting import fit_library
from pts_engine.training.series.plan import SeriesPlan
from pts_engine.training.series.sampling import MOST_LINES, Lines, Sample

MOST_FOLD_LINES = 40_000
MOST_LINES_FOR_OTHERS = 5_000
"""For the paper's policies and users' own, which may keep or search every line."""
PATHS = 128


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
    def of(cls, plan: SeriesPlan, drawn: Lines) -> "TrainingLines":
        # A table of nothing but zeros has no scale at all, and still has to be learned from.
        informed = drawn.informed | (drawn.informed[drawn.periods < plan.starts[0]].sum() < 2)
        features = drawn.features if informed.all() else drawn.features[informed]
        lines = cls(features, drawn.periods[informed], drawn.outcomes[informed], plan.whole)
        if not plan.series.sold_out:
            return lines
        random = np.random.default_rng(seed_for(plan.method.seed, "sold out"))
        return lines._uncensored(drawn.sales[informed], plan, random)

    def history(self, rows: Ints, seed: int, serving: bool) -> History:
        scales = self.features[rows, SCALE]
        return History(
            np.ascontiguousarray(self.features[rows, :SERIES]),
            (self.outcomes[rows] / scales)[:, None],
            seed=seed,
            max_scenarios=len(LEVELS),
            in_time_order=True,
            weights=scales,
            periods=self.periods[rows],
            serving=serving,
        )

    def _uncensored(
        self, sales: Floats, plan: SeriesPlan, random: np.random.Generator
    ) -> "TrainingLines":
        """`sales` is NaN for the lines that did not sell out."""
        rows, draws = thinned(len(sales), 2 * MOST_FOLD_LINES, random), random.random(len(sales))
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
    plan: SeriesPlan, lines: TrainingLines, sample: Sample, run: Runner, deadline: float | None
) -> list[dict[str, FittedPolicy]]:
    """For each fold and last for all lines: the library, SAA and the planner's rule, for rows."""
    library = plan.library | {"saa": SampleAverage(len(LEVELS)), RULE: plan.rule}
    random = np.random.default_rng(seed_for(plan.method.seed, "folds"))
    stops = [*plan.starts.tolist(), int(lines.periods[-1]) + 1]
    histories, servings = [], [stop == stops[-1] for stop in stops]
    for at, stop in enumerate(stops):
        serving, count = stop == stops[-1], int(np.searchsorted(lines.periods, stop))
        most = MOST_LINES if serving else MOST_FOLD_LINES
        most = most if all(map(is_built_in, library.values())) else MOST_LINES_FOR_OTHERS
        seed = seed_for(plan.method.seed, "history", at)
        histories.append(lines.history(thinned(count, most, random), seed, serving))

    def joint_before(stop: int) -> SeriesRows | None:
        if (joint := sample.joint) is None:
            return None
        return joint.take(np.flatnonzero(joint.periods <= max(stop - plan.steps, joint.periods[0])))

    # The largest fit starts first, so that it does not run on alone at the end.
    fitted = fit_library(library, histories[::-1], run, deadline, needed=("saa", RULE))[::-1]
    calls = (
        (
            _for_rows,
            plan.solver,
            plan.method,
            plan.steps,
            lines.whole,
            lines.features.shape[1],
            *each,
        )
        for each in zip(fitted, sample.own_pasts, map(joint_before, stops), servings, strict=True)
    )
    return run.spanning(run.stop, run.stop)(calls)


def _for_rows(
    solver: Solver,
    method: Method,
    steps: int,
    whole: bool,
    width: int,
    fitted: Mapping[str, FittedPolicy],
    own_past: Floats,
    joint: SeriesRows | None,
    serving: bool,
) -> dict[str, FittedPolicy]:
    scaled: dict[str, LinePolicy] = {name: Scaled(each, whole) for name, each in fitted.items()}
    scaled["saa"] = OwnPast(own_past.copy(), scaled["saa"])
    budget, count = context_budget(solver, method, serving), len(solver.program.outcomes)
    if joint is None:
        evenly = template(np.eye(1), budget).repeat(count, axis=1) if budget < len(LEVELS) else None
        return {name: Paths(each, width, evenly) for name, each in scaled.items()}

    policies: dict[str, FittedPolicy] = {}
    for name, each in scaled.items():
        correlation = error_correlation(each, joint.lines, joint.outcomes)
        if steps > 1:
            correlation = along_a_path(correlation, LONGEST_PATH if serving else steps)
        scenarios = method.max_scenarios or (PATHS if solver.has_shortcut else budget)
        policies[name] = Paths(each, width, template(correlation, scenarios))
    return policies
