"""The shortcut for orders whose numbers vary by row, and for rows that share limits."""

from typing import NamedTuple

import numpy as np

from pts_engine.errors import InfeasibleError, SolverError
from pts_engine.inventory.curves import LIMITS, CostCurves, OrderRules
from pts_engine.inventory.system import whole_packs
from pts_engine.problems.base import Orders
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving import highs
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.multipliers import Items, allocate
from pts_engine.solving.solutions import Solutions
from pts_engine.support.arrays import Floats, Ints

GOOD_ENOUGH = 1e-4
"""Orders that are proven this close to the best count as optimal, as integer solvers have it."""


class _Groups(NamedTuple):
    rows: Ints
    """The rows, one group after another."""
    starts: Ints
    of_row: Ints
    rooms: Floats
    """(groups, limits): what the stock leaves of each limit."""


class Allocation:
    def __init__(self, orders: Orders, program: Program, may_overflow: bool) -> None:
        """With `may_overflow`, stock beyond a limit rules out ordering, and not every decision."""
        self._orders, self._program, self._may_overflow = orders, program, may_overflow

    def solve(self, scenarios: Scenarios, instances: Instances, time_limit: float) -> Solutions:
        values = instances.values(self._program.parameters)
        rules = self._orders.rules(values, len(instances))
        curves = self._orders.curves(scenarios, values, self._program)
        groups = self._groups(rules, instances)
        items, width = _items(curves, rules, groups.rows), rules.lower.shape[1]
        starts = groups.starts * width
        flat, gaps = allocate(items, starts, groups.rooms)
        gaps[gaps <= GOOD_ENOUGH] = 0
        for group in np.flatnonzero(np.isfinite(gaps) & (gaps > 0) & self._program.closes_gaps):
            span = slice(starts[group], starts[group + 1])
            part = Items(*(array[span] for array in items))
            gaps[group] = _improve(part, groups.rooms[group], flat[span], gaps[group], time_limit)

        orders = np.empty_like(rules.lower)
        orders[groups.rows] = flat.reshape(-1, width)
        gaps = gaps[groups.of_row]
        _require_within(rules, groups, np.where(np.isinf(gaps)[:, None], np.nan, orders))
        decisions = orders / self._program.units_under(instances.parameters)
        return Solutions(
            np.where(rules.step > 0, np.round(decisions), decisions),
            np.where(np.isinf(gaps), np.inf, curves.at(orders)),
            optimal=gaps == 0,
            gaps=gaps,
        )

    def costs(self, decisions: Floats, outcomes: Floats, instances: Instances) -> Floats:
        values = instances.values(self._program.parameters)
        curves = self._orders.curves(Scenarios.certain(outcomes), values, self._program)
        return curves.at(decisions * self._program.units_under(instances.parameters))

    def infeasibility(self, group: Instances) -> InfeasibleError:
        """The error for rows, all of one group, that `solve` found infeasible."""
        rules = self._orders.rules(group.values(self._program.parameters), len(group))
        needed = (rules.use * _on_grid(rules)[0]).sum(axis=(1, 2)) + rules.taken.sum(axis=1)
        worst = int((needed - rules.limits[:, 0]).argmax())
        return InfeasibleError(
            f"The problem is infeasible: no decision satisfies the constraint {LIMITS[worst]!r}. "
            f"It is {rules.limits[worst, 0]:g}, but the stock on hand and the smallest allowed "
            f"orders take {needed[worst]:g}."
        )

    def _groups(self, rules: OrderRules, instances: Instances) -> _Groups:
        rows = of_row = np.arange(len(instances))
        starts = np.arange(len(rows) + 1)
        if instances.groups is not None:
            _, of_row, sizes = np.unique(instances.groups, return_inverse=True, return_counts=True)
            rows, starts = np.argsort(of_row, kind="stable"), np.append(0, sizes.cumsum())
        limits = rules.limits[:, rows[starts[:-1]]]
        taken = np.add.reduceat(rules.taken[:, rows], starts[:-1], axis=1)
        # Stock that fills a limit exactly must not break it by a rounding error.
        fits = self._may_overflow | (taken <= limits + 1e-12 * taken)
        rooms = np.where(fits, np.maximum(limits - taken, 0), limits - taken)
        return _Groups(rows, starts, of_row, np.ascontiguousarray(rooms.T))


def _on_grid(rules: OrderRules) -> tuple[Floats, Floats, Floats]:
    """`lower`, `upper` and `least`, rounded inward to multiples of the step."""
    lower, _ = whole_packs(rules.step, rules.lower, np.full_like(rules.upper, np.inf))
    least, upper = whole_packs(rules.step, rules.least, rules.upper)
    return lower, upper, least


def _items(curves: CostCurves, rules: OrderRules, rows: Ints) -> Items:
    def flat(array: Floats) -> Floats:
        return np.ascontiguousarray(array[rows].reshape(-1, *array.shape[2:]))

    breaks, rises = flat(curves.breaks), flat(np.broadcast_to(curves.rises, curves.breaks.shape))
    if (breaks[:, 1:] < breaks[:, :-1]).any():
        ranked = np.argsort(breaks, axis=1)
        breaks, rises = (np.take_along_axis(each, ranked, axis=1) for each in (breaks, rises))
    zeros = np.zeros((len(breaks), 1))
    breaks = np.hstack([zeros, breaks])
    slopes = np.hstack([flat(curves.slope)[:, None], rises]).cumsum(axis=1)
    costs = np.hstack([zeros, np.diff(breaks) * slopes[:, :-1]]).cumsum(axis=1)
    limits = (*_on_grid(rules), rules.step, np.moveaxis(rules.use, 0, 2))
    return Items(breaks, slopes, costs, *map(flat, limits))


def _improve(items: Items, room: Floats, orders: Floats, gap: float, time_limit: float) -> float:
    """Let HiGHS settle a group. Writes into `orders`, and returns the gap that is left."""
    try:
        result = highs.solve(_piecewise_form(items, room), time_limit)
    except SolverError:
        return gap
    if result.status != "optimal":
        return gap
    orders[:] = result.x[: len(orders)] * np.where(items.step > 0, items.step, 1)
    return 0.0


def _piecewise_form(items: Items, room: Floats) -> LinearProgram:
    """Columns: each item's steps, whether it is ordered, and how far it fills each piece."""
    from scipy import sparse

    count, size = len(items.lower), np.where(items.step > 0, items.step, 1)
    furthest = np.maximum(items.breaks[:, -1], np.maximum(items.lower, items.least)) + size
    lengths = np.diff(items.breaks, append=furthest[:, None])
    owners, pieces = np.nonzero(lengths)
    sums = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    sizes, least, most = (sparse.diags_array(each) for each in (size, items.least, furthest))
    matrix = sparse.block_array(
        [
            [sizes, None, -sums],
            [sizes, -least, None],
            [-sizes, most, None],
            [sparse.csr_array(items.use.T * size), None, None],
        ],
        format="csr",
    )
    zeros, open_ended = np.zeros(count), np.full(count, np.inf)
    return LinearProgram(
        cost=np.concatenate([zeros, zeros, items.slopes[owners, pieces]]),
        lower=np.concatenate([items.lower / size, items.least == 0, np.zeros(len(owners))]),
        upper=np.concatenate([items.upper / size, zeros + 1, lengths[owners, pieces]]),
        integer=np.concatenate([items.step > 0, items.least > 0, np.zeros(len(owners), bool)]),
        row_lower=np.concatenate([zeros, zeros, zeros, np.full(2, -np.inf)]),
        row_upper=np.concatenate([zeros, open_ended, open_ended, room]),
        row_starts=matrix.indptr,
        columns=matrix.indices,
        values=matrix.data,
    )


def _require_within(rules: OrderRules, groups: _Groups, orders: Floats) -> None:
    by_row = (rules.use * orders).sum(axis=2)
    used = np.add.reduceat(by_row[:, groups.rows], groups.starts[:-1], axis=1).T
    if (broken := (used > groups.rooms + 1e-9 * used).any(axis=0)).any():
        raise SolverError(
            f"The solver's answer breaks {LIMITS[broken.argmax()]!r} once it is rounded. Bring "
            "the coefficients of that constraint closer in size."
        )
