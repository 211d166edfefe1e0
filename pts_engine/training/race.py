"""What each policy's decisions really cost on held-out rows.

Where solving for all rows and policies would take too long, the policies race. They enter in the
order of their forecasts, each heat doubles the rows, and those that have clearly lost drop out.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pts_engine.deciding.routing import Routing, decide
from pts_engine.errors import SolverError
from pts_engine.evaluation.forecasts import rank_by_forecast
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.report import Sampling
from pts_engine.evaluation.scoring import perfect_information, realise
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.saa import FixedScenarios
from pts_engine.rows import Rows
from pts_engine.solving import highs
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Floats, Ints, places_of
from pts_engine.support.parallel import Runner, seed_for
from pts_engine.support.uncertainty import standard_error
from pts_engine.training.budget import TABLE_WORK, Allowance, table_work
from pts_engine.training.folds import held_out_rows
from pts_engine.training.plan import Plan, TrainingSet

# This many policies enter the race whatever they cost; more, while each can get this many rows.
FEWEST_ENTRANTS, WANTED_ROWS = 3, 150
# A policy has lost if it trails the leader by this many standard errors, on this many rows. But it
# may still win in some contexts, so it stays while there are rows enough for trees to find those.
MARGIN, FEWEST_ROWS, PLENTY_OF_ROWS = 2.0, 20, 1000
PROBED_ROWS = 3
"""They are solved to learn what a solve costs, which may be seconds each."""
# Perfect information is solved for all rows at the start, if that takes at most this share of work.
SCREENING_SHARE = 0.05
PERFECT = ""
"""Perfect information runs along with the policies, under a name that none of them can have."""


@dataclass(frozen=True)
class HeldOutCosts:
    rows: Ints
    """The rows that were scored, each once for every fold that holds it out."""
    folds: Ints
    reported: Bools
    ledgers: dict[str, Ledger]
    """Of the baselines and the policies that finished."""
    perfect: Floats
    sampling: Sampling | None
    warnings: list[str]

    def table(self, names: Sequence[str]) -> Floats:
        """(rows, names). A policy that dropped out costs more than any other on every row."""
        scores = {name: self.ledgers[name].scores for name in names if name in self.ledgers}
        known = np.column_stack(list(scores.values()))
        worse = known.max(axis=1) + np.ptp(known, axis=1).mean() + 1e-6 * abs(known).max() + 1e-9
        return np.column_stack([scores.get(name, worse) for name in names])


class _Piece(NamedTuple):
    ledger: Ledger
    work: float
    seconds: float


class Race:
    """Make one before fitting, since it may find a row that no decision can serve."""

    def __init__(
        self, plan: Plan, data: TrainingSet, may_sample: bool, allowance: Allowance, run: Runner
    ) -> None:
        """`data` has rows that each stand on their own."""
        self._plan, self._data, self._allowance, rows = plan, data, allowance, data.rows
        self._held_out, self._first_folds, self._reported = held_out_rows(data.folds)
        sizes = [len(fold.held_out) for fold in data.folds]
        self._folds = np.repeat(np.arange(len(sizes)), sizes)
        cheap = plan.solver.has_shortcut or plan.method.preset == "paper"
        self._bounded = may_sample and (allowance.by_clock or not cheap)
        self._by_fold: Sequence[Mapping[str, Forecaster]] = ()
        self._reference: str | None = None
        self._fixed: dict[tuple[str, int], Solutions] = {}
        self._found: dict[str, list[tuple[Ints, Ledger]]] = defaultdict(list)
        """By policy: some places among the held-out rows, and what those cost."""
        self._spent: Counter[str] = Counter()
        self._cut_short, self._busy, self._waited = 0, 0.0, 0.0

        probed = rows.take(np.arange(len(rows))[:PROBED_ROWS])
        self._solve_work = _piece(_foreseen, plan.solver, None, probed).work / len(probed)
        most = SCREENING_SHARE * (plan.method.time_budget or TABLE_WORK)
        if not self._bounded or self._solve_work * len(rows) <= most:
            pieces = np.array_split(np.arange(len(rows)), len(sizes))
            ledger = Ledger.joined(run((_foreseen, plan.solver, rows.take(p)) for p in pieces))
            self._found[PERFECT].append((np.arange(sum(sizes)), ledger.take(self._held_out)))

    def expected_work(self, scenarios: int) -> float:
        """About the seconds that `run` will take, with that many scenarios for each policy."""
        cells = len(self._held_out) * len(self._plan.library)
        work = cells * table_work(self._plan.solver, scenarios, self._solve_work)
        return min(work, TABLE_WORK) if self._bounded and not self._allowance.by_clock else work

    def run(self, by_fold: Sequence[Mapping[str, Forecaster]], run: Runner) -> HeldOutCosts:
        """`by_fold` has each fold's fitted policies, the baselines among them."""
        plan, self._by_fold = self._plan, by_fold
        names = list(by_fold[0])
        always = [*self._data.baselines, *[PERFECT] * (PERFECT not in self._found)]
        ranked = names
        if self._bounded or plan.solver.problem.aversion:
            rows = (self._data.rows.take(fold.held_out) for fold in self._data.folds)
            ranked = rank_by_forecast(list(zip(by_fold, rows, strict=True)))
            self._reference = ranked[0] if plan.solver.problem.aversion else None
        if self._bounded:
            finishers, places = self._race(
                always, [name for name in ranked if name not in always], run
            )
            finishers = [name for name in names if name in finishers or name in always]
        else:
            finishers, places = names, np.arange(len(self._held_out))
            self._heat(names, places, run)
        dropped = {name: self._rows_of(name) for name in names if name not in finishers}
        scored, offered = int(self._reported[places].sum()), int(self._reported.sum())
        sampling = Sampling(rows=scored, held_out_rows=offered, dropped=dropped)
        cut_short = (
            f"For {self._cut_short:,} of the decisions behind these figures, a time limit ended "
            "the search before the optimum was proven. Training again may give other figures."
        )
        return HeldOutCosts(
            self._held_out[places],
            self._first_folds[places],
            self._reported[places],
            ledgers={name: self._ledger(name, places) for name in finishers},
            perfect=self._ledger(PERFECT, places).costs,
            sampling=sampling if dropped or scored < offered else None,
            warnings=_sampling_warnings(sampling) + [cut_short] * bool(self._cut_short),
        )

    def _race(self, always: list[str], waiting: list[str], run: Runner) -> tuple[list[str], Ints]:
        """The policies that are left at the end, and the rows that all of those have."""
        sequence, done = self._sequence(), sum(fold.reported for fold in self._data.folds)
        total, quiet = len(sequence), Runner(run.workers)
        self._heat([*always, waiting[0]] if waiting else always, sequence[:done], quiet)
        alive = waiting[:1]
        for name in waiting[1:]:
            # The newcomer is taken to cost what the others do on average.
            per_row = self._per_row([*always, *alive]) + self._per_row(alive) / len(alive)
            wanted = min(total, WANTED_ROWS) if len(alive) >= FEWEST_ENTRANTS else 2 * done
            if wanted * per_row > self._left():
                break
            self._heat([name], sequence[:done], quiet)
            alive.append(name)
        shown = 0.0
        while done < total:
            alive = self._survivors(always, alive, sequence[:done], total)
            more = min(self._affordable([*always, *alive]), total - done)
            if more < 1:
                break
            size = int(min(more, done if more < total - done else 4 * done))
            share = shown + (1 - shown) * size / more
            self._heat([*always, *alive], sequence[done : done + size], run.within(shown, share))
            done, shown = done + size, share
        return alive, np.sort(sequence[:done])

    def _sequence(self) -> Ints:
        """All held-out rows, shuffled so that any first few hold each fold in proportion.

        The very first are one of each reported fold.
        """
        random = np.random.default_rng(seed_for(self._plan.method.seed, "race"))
        ranks = [
            (random.permutation(len(fold.held_out)) + 0.5 * (not fold.reported))
            / len(fold.held_out)
            for fold in self._data.folds
        ]
        return np.argsort(np.concatenate(ranks), kind="stable")

    def _survivors(self, always: list[str], alive: list[str], seen: Ints, total: int) -> list[str]:
        reach = len(seen) + self._affordable([*always, *alive])
        if len(seen) < FEWEST_ROWS or reach >= min(total, PLENTY_OF_ROWS) or not alive:
            return alive
        scores = np.column_stack([self._ledger(name, seen).scores for name in alive])
        behind = scores - scores[:, [scores.mean(axis=0).argmin()]]
        lost = behind.mean(axis=0) > MARGIN * standard_error(behind, False)
        return [name for name, out in zip(alive, lost, strict=True) if not out]

    def _rows_of(self, name: str) -> int:
        return sum(len(places) for places, _ in self._found.get(name, ()))

    def _ledger(self, name: str, places: Ints) -> Ledger:
        found, ledgers = zip(*self._found[name], strict=True)
        return Ledger.joined(ledgers).take(places_of(places, np.concatenate(found)))

    def _per_row(self, names: Sequence[str]) -> float:
        return sum(self._spent[name] / self._rows_of(name) for name in names)

    def _affordable(self, names: Sequence[str]) -> float:
        return self._left() / max(self._per_row(names), 1e-9)

    def _left(self) -> float:
        """In the unit of `_spent`: work, or under a time budget the seconds of all the workers."""
        if self._allowance.by_clock:
            return self._allowance.left_for_table() * max(self._busy / self._waited, 0.1)
        return TABLE_WORK - self._spent.total()

    def _heat(self, names: Sequence[str], places: Ints, run: Runner) -> None:
        folds = self._folds[places]
        by_fold = {fold: places[folds == fold] for fold in np.unique(folds).tolist()}
        rows = {fold: self._data.rows.take(self._held_out[at]) for fold, at in by_fold.items()}
        tasks = [(name, fold) for name in names for fold in by_fold]
        self._decide_once(tasks, rows, run)
        started = time.monotonic()
        calls = (self._call(name, fold, rows[fold]) for name, fold in tasks)
        # SAA's decision is usually made by now, and only has to be priced.
        weights = [len(rows[fold]) * (0.1 if name == "saa" else 1) for name, fold in tasks]
        for (name, fold), piece in zip(tasks, run(calls, weights), strict=True):
            self._found[name].append((by_fold[fold], piece.ledger))
            self._spent[name] += piece.seconds if self._allowance.by_clock else piece.work
            self._cut_short += int(np.count_nonzero(piece.ledger.cut_short))
            self._busy += piece.seconds
        self._waited += time.monotonic() - started

    def _decide_once(
        self, tasks: Sequence[tuple[str, int]], rows: Mapping[int, Rows], run: Runner
    ) -> None:
        """A policy that ignores the context makes one decision for a fold, in its first heat."""
        new = [
            (name, fold)
            for name, fold in tasks
            if isinstance(self._by_fold[fold].get(name), FixedScenarios)
            and rows[fold].instances is None
            and (name, fold) not in self._fixed
        ]
        if new:
            solver, limit = self._plan.solver, self._allowance.per_solve
            calls = (
                (_hurried, _fixed_decision, solver, limit, self._by_fold[fold][name], rows[fold])
                for name, fold in new
            )
            self._fixed.update(zip(new, Runner(run.workers)(calls), strict=True))

    def _call(self, name: str, fold: int, rows: Rows) -> tuple[Any, ...]:
        solver, limit = self._plan.solver, self._allowance.per_solve
        if name == PERFECT:
            return _piece, _foreseen, solver, limit, rows
        policies = self._by_fold[fold]
        reference = Routing.of(policies[self._reference], rows) if self._reference else None
        routing, fixed = Routing.of(policies[name], rows), self._fixed.get((name, fold))
        return _piece, _realised, solver, limit, name, routing, reference, fixed


def _sampling_warnings(sampling: Sampling) -> list[str]:
    parts = []
    if sampling.rows < sampling.held_out_rows:
        parts.append(
            f"the figures are from a sample of {sampling.rows:,} of the "
            f"{sampling.held_out_rows:,} held-out rows"
        )
    if sampling.dropped:
        parts.append(f"the vote never picks {', '.join(sampling.dropped)}, which dropped out early")
    if not parts:
        return []
    return [f"To save solves, {' and '.join(parts)}. A long method.time_budget tries more."]


def _piece(function: Any, solver: Solver, limit: float | None, *arguments: Any) -> _Piece:
    started = time.monotonic()
    with highs.metered() as meter:
        ledger = _hurried(function, solver, limit, *arguments)
    return _Piece(ledger, meter.work, time.monotonic() - started)


def _hurried(function: Any, solver: Solver, limit: float | None, *arguments: Any) -> Any:
    """Call it with a shorter limit on each solve, and with the problem's own if that fails."""
    if limit is not None and limit < solver.problem.time_limit:
        try:
            return function(solver.with_parameters(None, limit), *arguments)
        except SolverError:
            pass
    return function(solver, *arguments)


def _foreseen(solver: Solver, rows: Rows) -> Ledger:
    costs = perfect_information(solver, rows)
    return Ledger(costs, costs)


def _fixed_decision(solver: Solver, policy: Forecaster, rows: Rows) -> Solutions:
    return decide(Routing.of(policy, rows.take(np.arange(1))), solver)


def _realised(
    solver: Solver, name: str, routing: Routing, reference: Routing | None, fixed: Solutions | None
) -> Ledger:
    decided = None if fixed is None else Solutions.gather([fixed], np.zeros_like(routing.chosen))
    return realise(name, routing, solver, reference, decided)
