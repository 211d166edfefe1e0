"""What series add to a plan: a sample of their points, and policies that forecast whole rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pts_engine.datasets.dataset import Dataset
from pts_engine.errors import InputError
from pts_engine.features.series import lags
from pts_engine.features.series.settings import Series
from pts_engine.method import Method
from pts_engine.policies.library import choose_library
from pts_engine.policies.protocol import FittedPolicy, Forecaster, Policy
from pts_engine.policies.saa import SampleAverage
from pts_engine.policies.series.censoring import with_estimated_demand
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.library import COUNTS, RULE, SAFE, is_built_in, series_library
from pts_engine.policies.series.paths import (
    USUAL_PATH,
    OwnPast,
    Paths,
    PointPolicy,
    along_a_path,
    error_correlation,
    template,
)
from pts_engine.problems import Problem
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, places_by_value
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.tables.table import Table
from pts_engine.training.budget import context_budget
from pts_engine.training.folds import Fold
from pts_engine.training.plan import Plan, TrainingSet, checked_solver
from pts_engine.training.series.points import fit_demand_of, histories_of
from pts_engine.training.series.refining import HeldOut, refined
from pts_engine.training.series.sampling import draw_sample
from pts_engine.training.series.surveying import SHORTEST_PATH, Beside, SeriesTable, read_series

PATHS = 128
"""Sobol's points are even in powers of two, and this is the first that has every quantile."""
CRITICAL_RATIOS = 0.05, 0.98
"""Beyond these, too few outcomes lie on the far side to learn the quantile from."""
ALWAYS_FORWARD = (
    "method.forward is false, but series are always validated forward in time. With random folds, "
    "a held-out outcome would be among the lags that its policies learn from."
)


@dataclass(frozen=True)
class SeriesPlan(Plan):
    """Its `rows` are only some from all over the table, without features."""

    table: SeriesTable
    critical_ratio: float

    @property
    def size(self) -> int:
        return self.table.known_rows

    @property
    def digest(self) -> str:
        return self.table.digest

    @property
    def safe(self) -> Sequence[str]:
        return SAFE

    @property
    def bars_saa(self) -> bool:
        """It follows neither a shift nor a yearly peak, and held-out rows may hold none."""
        return self.method.preset == "auto" and self.method.policies is None

    def draw(self, run: Runner) -> TrainingSet:
        table, built_in = self.table, all(map(is_built_in, self.library.values()))
        sample = draw_sample(table, self.solver, self.method, built_in, run)
        points, demand = fit_demand_of(sample.points, table, self.method.seed)
        fold_of = np.searchsorted(table.starts, np.asarray(sample.held_out.periods), "right") - 1
        # A sample may leave a fold no rows to hold out. The last history has all the points.
        used = np.append(np.unique(fold_of), len(table.starts))
        stops = np.append(table.starts, points.periods[-1] + 1)[used]
        rows, folds = with_estimated_demand(sample.held_out, demand), places_by_value(fold_of)
        domain = table.whole, table.reader.layout.never_negative
        seed = seed_for(self.method.seed, "refining")
        held_out = [HeldOut.of(rows, fold, *domain, seed) for fold in folds]
        return TrainingSet(
            rows,
            [Fold(np.arange(0), fold) for fold in folds],
            histories_of(points, stops, self.method.seed, built_in),
            baselines={"saa": SampleAverage(len(LEVELS)), RULE: series_library(0.5)[RULE]},
            encoder=table.state.featurizer.vote_encoder(table.state.panel.labels),
            assemble=partial(self._assemble, held_out, sample.joint, sample.own_pasts[used], stops),
            series=sample.tail,
            rule=RULE,
            demand=demand,
            share=sample.share,
            warnings=sample.warnings,
        )

    def _assemble(
        self,
        held_out: Sequence[HeldOut],
        joint: Rows | None,
        own_pasts: Floats,
        stops: Ints,
        fits: Sequence[Mapping[str, FittedPolicy]],
        run: Runner,
    ) -> list[dict[str, Forecaster]]:
        def before(stop: int) -> Rows | None:
            if joint is None or joint.periods is None:
                return None
            return joint.take(joint.periods <= max(stop - joint.steps, joint.periods[0]))

        # The baselines stay what a planner would use.
        names = [n for n, p in self.library.items() if n not in ("saa", RULE) and is_built_in(p)]
        # Over a path, the middle of each period counts as much as its tail.
        levels = [self.critical_ratio, *[0.5] * (self.table.steps > 1)]
        scaled = refined(fits, held_out, names, self.table.whole, levels, run)
        return run(
            (_for_rows, self.solver, self.method, each, own_past, before(stop), stop == stops[-1])
            for each, own_past, stop in zip(scaled, own_pasts, stops, strict=True)
        )


def make_series_plan(
    data: Table | Dataset,
    problem: Problem,
    method: Method,
    series: Series,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
    run: Runner | None = None,
    beside: Beside | None = None,
) -> SeriesPlan:
    solver = Solver(problem, problem.compile())
    table = read_series(
        data, solver, method, series, covariates, time_column, beside or Beside(), run or Runner()
    )
    solver = checked_solver(solver, table.typical)
    ratios = problem.critical_ratio(solver.values(table.typical.instances))
    ratio = float(np.clip(np.median(ratios), *CRITICAL_RATIOS))
    auto = series_library(ratio, counted=table.whole and table.reader.layout.never_negative)
    if COUNTS in (method.policies or ()) and COUNTS not in {*auto, *(extra_policies or ())}:
        raise InputError(f"The policy {COUNTS!r} needs whole outcomes that are never below zero.")
    return SeriesPlan(
        method=method,
        solver=solver,
        reader=table.reader,
        rows=table.typical,
        forward=True,
        library=choose_library(method, True, extra_policies or {}, auto),
        warnings=table.warnings + [ALWAYS_FORWARD] * (not method.forward),
        table=table,
        critical_ratio=ratio,
    )


def _for_rows(
    solver: Solver,
    method: Method,
    fitted: Mapping[str, PointPolicy],
    own_past: Floats,
    joint: Rows | None,
    serving: bool,
) -> dict[str, Forecaster]:
    """From policies for scaled points. `joint` shows how the points of a row move together."""
    scaled = {**fitted, "saa": OwnPast(own_past.copy(), fitted["saa"])}
    budget, count = context_budget(solver, method, serving), len(solver.program.outcomes)
    if joint is None:
        evenly = template(np.eye(1), budget).repeat(count, axis=1) if budget < len(LEVELS) else None
        return {name: Paths(each, evenly) for name, each in scaled.items()}

    policies: dict[str, Forecaster] = {}
    steps, joint = joint.steps, _telling(joint) if joint.steps > 1 else joint
    for name, each in scaled.items():
        correlation = error_correlation(each, joint)
        if steps > 1:
            correlation = along_a_path(correlation, max(USUAL_PATH * serving, steps))
        scenarios = method.max_scenarios or (PATHS if solver.has_shortcut else budget)
        policies[name] = Paths(each, template(correlation, scenarios))
    return policies


def _telling(paths: Rows) -> Rows:
    """The paths that show how errors last. In a series' first periods its level is hardly known,
    which makes them last far more than they will; and few paths may reach far."""
    ages = paths.features[:, 0, lags.AGE]
    paths = paths.take(ages >= min(np.median(ages), ages.max() / 2))
    reach = max(int((np.isnan(paths.outcomes).mean(axis=0) < 0.5).sum()), SHORTEST_PATH)
    arrays = {name: getattr(paths, name)[:, :reach] for name in ("features", "outcomes", "scales")}
    return replace(paths, **arrays)
