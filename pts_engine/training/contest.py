"""How the fitted policies are compared on held-out rows, and what the trees learn from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from pts_engine.deciding.fitted import vote_features
from pts_engine.deciding.ordering import Ordering
from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.coverage import covered
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.reporting import META, RULE, Trial
from pts_engine.evaluation.simulation import Simulation
from pts_engine.policies.protocol import Forecaster
from pts_engine.selection.bagged import select_bagged
from pts_engine.selection.cost_table import CostTable, Selection
from pts_engine.selection.fold_wise import select_fold_wise
from pts_engine.selection.recurring import recurring
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.binning import Binned
from pts_engine.support.parallel import Runner
from pts_engine.support.uncertainty import Timing
from pts_engine.training.budget import Allowance
from pts_engine.training.plan import Plan, TrainingSet
from pts_engine.training.race import HeldOutCosts, Race

ByFold = Sequence[Mapping[str, Forecaster]]
"""Each fold's fitted policies, the baselines among them."""


@dataclass(frozen=True)
class Verdict:
    selection: Selection
    trial: Trial
    finished: list[str]
    """The policies that the trial has."""
    warnings: list[str]
    share: float = 1.0
    """Of the held-out rows, those that were scored."""
    ordering: Ordering | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    """Fields that it adds to the report."""

    def ranking(self, names: Sequence[str]) -> tuple[int, ...]:
        """The places of the policies, the cheapest first, and last those that dropped out."""
        costs = {n: float(np.nanmean(self.trial.ledgers[n].scores)) for n in self.finished}
        return tuple(np.argsort([costs.get(n, np.inf) for n in names], kind="stable").tolist())


class Contest(Protocol):
    def expected_work(self, scenarios: int) -> float:
        """About the seconds that scoring will take, with that many scenarios for each policy."""

    def hold(self, by_fold: ByFold, names: list[str], run: Runner, scored_at: float) -> Verdict:
        """`scored_at` is the share of the run that scoring is expected to take."""


class RowByRow:
    """Where a decision leaves nothing to later ones: a race fills the paper's cost table."""

    def __init__(self, plan: Plan, data: TrainingSet, allowance: Allowance, run: Runner) -> None:
        self._plan, self._data, self._simulation = plan, data, Simulation.of(plan.solver, data.rows)
        apart = replace(data, rows=self._simulation.apart())
        self._race = Race(plan, apart, self._simulation.independent, allowance, run)
        self.expected_work = self._race.expected_work

    def hold(self, by_fold: ByFold, names: list[str], run: Runner, scored_at: float) -> Verdict:
        data, simulation = self._data, self._simulation
        # Rows that bear on each other are decided once more for the report.
        selected_at = 1.0 if simulation.independent else 0.7
        again, run = run.within(selected_at, 1), run.within(0, selected_at)
        found = self._race.run(by_fold, run.within(0, scored_at))
        finished = [name for name in names if name in found.ledgers]
        costs = barring_saa(self._plan, names, found.table(names), finished)
        used = self._falling_back(names, finished, costs, found.rows)
        selection = select(
            self._plan,
            vote_features(data.rows, data.encoder)[found.rows],
            np.take_along_axis(costs, used, axis=1),
            found.folds,
            data.rows.bare().take(found.rows).timing,
            sum(fold.reported for fold in data.folds),
            [names.index(name) for name in finished if name in self._plan.safe],
            run.within(scored_at, 1),
            found.rows if data.rows.series is None else np.asarray(data.rows.periods)[found.rows],
        )
        chosen = used[np.arange(len(used)), np.maximum(selection.held_out_choices, 0)]
        chosen = np.searchsorted([*map(names.index, finished)], chosen)
        voted = by_its_fold(by_fold, finished, found.folds, chosen, data)
        in_range = covered(
            replace(voted, rows=data.rows.take(found.rows)), self._plan.solver.program.outcomes
        )
        if simulation.independent:
            trial = self._from_cost_table(found, finished, chosen, in_range)
        else:
            alone = {
                name: by_its_fold(by_fold, [name], found.folds, 0, data)
                for name in {*finished, "saa"}
            }
            players = dict(sorted(alone.items())) | {
                META: voted,
                RULE: by_its_fold(by_fold, [data.rule or "saa"], found.folds, 0, data),
            }
            ledgers = simulation.ledgers(players, None, again)
            by_row = simulation.perfect(), chosen, simulation.warming_up, in_range
            trial = Trial(data.rows, ledgers, *by_row)
        share = found.sampling.rows / found.sampling.held_out_rows if found.sampling else 1
        figures = {"sampling": found.sampling}
        return Verdict(selection, trial, finished, found.warnings, share, figures=figures)

    def _falling_back(
        self, names: list[str], finished: Sequence[str], costs: Floats, rows: Ints
    ) -> Ints:
        """(rows, names): the policy that would decide if each were chosen. A row that lacks an
        outside forecast goes to the cheapest of those that need none."""
        flags = self._plan.forecast_flags(finished, self._data.histories[-1])
        used = np.tile(np.arange(len(names)), (len(rows), 1))
        if others := [names.index(name) for name in finished if name not in flags]:
            cheapest = others[int(costs[:, others].mean(axis=0).argmin())]
            for name, flag in flags.items():
                used[~self._data.rows.has(flag)[rows], names.index(name)] = cheapest
        return used

    def _from_cost_table(
        self, found: HeldOutCosts, names: Sequence[str], chosen: Ints, in_range: Floats
    ) -> Trial:
        """Where rows are independent, the cost table says what the vote's choices cost."""
        data, kept = self._data, found.reported
        ledgers = {name: each.take(kept) for name, each in found.ledgers.items()}
        ledgers[META] = Ledger.of_choices([ledgers[name] for name in names], chosen[kept])
        ledgers |= {RULE: ledgers[data.rule]} if data.rule else {}
        rows = data.rows.bare().take(found.rows[kept])
        warming_up = np.zeros(len(rows), bool)
        return Trial(rows, ledgers, found.perfect[kept], chosen[kept], warming_up, in_range[kept])


def by_its_fold(
    by_fold: ByFold, names: Sequence[str], folds: Ints, chosen: Ints | int, data: TrainingSet
) -> Routing:
    """Each row is decided by its chosen policy, as fitted for the fold that holds the row out."""
    every = [fitted[name] for fitted in by_fold for name in names]
    return Routing(every, folds * len(names) + chosen, data.rows)


def barring_saa(plan: Plan, names: list[str], costs: Floats, finished: Sequence[str]) -> Floats:
    if plan.bars_saa and "saa" in names:
        costs[:, names.index("saa")] = costs[:, [*map(names.index, finished)]].max(axis=1)
    return costs


def select(
    plan: Plan,
    features: Floats,
    costs: Floats,
    folds: Ints,
    timing: Timing,
    reported_folds: int,
    safe: Sequence[int],
    run: Runner,
    times: Ints | None = None,
) -> Selection:
    """If the plan goes forward, `times` puts the rows in order. By default, their folds do."""
    timed = plan.forward and plan.method.preset == "auto"
    binned = (
        recurring(features, folds if times is None else times) if timed else Binned.of(features)
    )
    table = CostTable(features, binned, costs, folds, timing)
    method = plan.method.model_copy(update={"folds": reported_folds})
    if method.preset == "paper":
        return select_fold_wise(table, method, run)
    return select_bagged(table, method, run, safe)
