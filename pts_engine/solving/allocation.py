"""The shortcut for orders whose numbers vary by row, and for rows that share limits."""

import numpy as np

from pts_engine.errors import InfeasibleError, SolverError
from pts_engine.inventory.curves import LIMITS, CostCurves, OrderRules
from pts_engine.inventory.purchasing import Purchase
from pts_engine.inventory.system import whole_packs
from pts_engine.problems.base import BaseProblem, Orders
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Program
from pts_engine.scenarios import Scenarios
from pts_engine.solving import highs
from pts_engine.solving.baskets import Baskets
from pts_engine.solving.costed import Items
from pts_engine.solving.linear_program import LinearProgram
from pts_engine.solving.multipliers import Groups
from pts_engine.solving.solutions import Bought, Solutions
from pts_engine.support.arrays import Floats, Ints

GOOD_ENOUGH = 1e-4
"""Orders that are proven this close to the best count as optimal, as integer solvers have it."""


class Allocation:
    def __init__(self, problem: BaseProblem, orders: Orders, program: Program) -> None:
        self._problem, self._orders, self._program = problem, orders, program

    def solve(self, scenarios: Scenarios, instances: Instances, time_limit: float) -> Solutions:
        values = instances.values(self._program.parameters)
        rules = self._orders.rules(values, len(instances))
        curves = self._orders.curves(scenarios, values, self._program)
        items, groups = _items(curves, rules), self._groups(rules, instances)
        if (purchase := self._purchase(scenarios, instances, items)) is None:
            flat, gaps = self._share(items, groups, time_limit)
            orders, bought = flat.reshape(rules.lower.shape), None
            costs = np.where(np.isinf(gaps), np.inf, curves.at(orders))
        else:
            flat, gaps, bought = _buy(purchase, rules, groups, instances.within())
            orders, costs = flat[:, None], purchase.expected_costs(flat)
        _require_within(items, groups, np.where(np.isinf(gaps)[:, None], np.nan, orders).ravel())
        decisions = orders / self._program.units_under(instances.parameters)
        decisions = np.where(rules.step > 0, np.round(decisions), decisions)
        return Solutions(decisions, costs, gaps == 0, gaps, bought)

    def unlimited(self, scenarios: Scenarios, instances: Instances) -> Floats:
        values = instances.values(self._program.parameters)
        rules = self._orders.rules(values, len(instances))
        items = _items(self._orders.curves(scenarios, values, self._program), rules)
        purchase = self._purchase(scenarios, instances, items)
        return purchase.targets if purchase else _alone(items)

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

    def _groups(self, rules: OrderRules, instances: Instances) -> Groups:
        """Of the items, one row's after another's."""
        rows = Groups.of(instances.within("sharing"))
        limits, taken = (
            rules.limits.T[rows.firsts],
            rows.used(rules.taken.T, np.ones(len(instances))),
        )
        # Stock that fills a limit exactly must not break it by a rounding error.
        # Carried stock beyond a limit rules out ordering, and not every decision.
        fits = self._problem.carries_stock | (taken <= limits + 1e-12 * taken)
        rooms = np.where(fits, np.maximum(limits - taken, 0), limits - taken)
        return Groups.of(rows.of_item.repeat(rules.lower.shape[1]), rooms)

    def _share(self, items: Items, groups: Groups, time_limit: float) -> tuple[Floats, Floats]:
        """Each item's order, and each row's gap."""
        orders, gaps = groups.allocate(items)
        gaps[gaps <= GOOD_ENOUGH] = 0
        for group in np.flatnonzero(np.isfinite(gaps) & (gaps > 0) & self._program.closes_gaps):
            members = groups.items[groups.starts[group] : groups.starts[group + 1]]
            if (best := _exact(items.take(members), groups.rooms[group], time_limit)) is not None:
                orders[members], gaps[group] = best, 0
        return orders, gaps[groups.of_item[:: len(self._program.decisions)]]

    def _purchase(
        self, scenarios: Scenarios, instances: Instances, items: Items
    ) -> Purchase | None:
        values = instances.values(self._program.parameters)
        if (terms := self._problem.purchase_terms(values)) is None:
            return None
        system = self._problem.system(values)
        assert system is not None
        return Purchase(system, scenarios, terms, instances.within("supplier"), _alone(items))


def _alone(items: Items) -> Floats:
    return Groups.of(np.arange(len(items.step))).allocate(items)[0]


def _buy(
    purchase: Purchase, rules: OrderRules, shared: Groups, together: Ints
) -> tuple[Floats, Floats, Bought]:
    """Each line's amount, and its gap: that of its order, or NaN where shared limits bind."""
    terms, order_of = purchase.terms, purchase.orders
    wanted = purchase.wanted[order_of]
    # A line that is ordered only to make up the minimum pays its own order cost.
    charges = purchase.system.order_cost * (purchase.targets == 0)
    steps = purchase.steps[:, None]
    rules = rules._replace(
        upper=(purchase.most * wanted)[:, None],
        step=steps,
        least=np.maximum(rules.least, steps * (charges > 0)[:, None]),
    )
    items, orders = _items(purchase.curves, rules), Groups.of(order_of)
    rooms = np.column_stack([terms.max_size, -terms.min_value * wanted])[orders.firsts]
    baskets = Baskets(
        items._replace(costs=items.costs + charges[:, None]), orders._replace(rooms=rooms)
    )
    amounts, gaps = baskets.filled()
    gains = purchase.gains(amounts)
    unlimited, hopeless = amounts * (gains > 0)[order_of], purchase.hopeless(amounts)
    amounts = baskets.within(shared, together, unlimited, gains)
    dropped = np.bincount(order_of, amounts) == 0
    blocked = np.isinf(gaps) | (dropped & ((gains > 0) | hopeless) & (rooms[:, 1] < 0))
    gaps = np.where((gaps <= GOOD_ENOUGH) | dropped, 0, gaps)[order_of]
    cut = np.bincount(together, amounts != unlimited)[together] > 0
    return (
        amounts,
        np.where(cut, np.nan, gaps),
        Bought(purchase.alone, unlimited, blocked[order_of], *purchase.overbought(amounts)),
    )


def _on_grid(rules: OrderRules) -> tuple[Floats, Floats, Floats]:
    """`lower`, `upper` and `least`, rounded inward to multiples of the step."""
    lower, _ = whole_packs(rules.step, rules.lower, np.full_like(rules.upper, np.inf))
    least, upper = whole_packs(rules.step, rules.least, rules.upper)
    return lower, upper, least


def _items(curves: CostCurves, rules: OrderRules) -> Items:
    def flat(array: Floats) -> Floats:
        return np.ascontiguousarray(array.reshape(-1, *array.shape[2:]))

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


def _exact(items: Items, room: Floats, time_limit: float) -> Floats | None:
    """A group's best orders, if HiGHS can prove them."""
    try:
        result = highs.solve(_piecewise_form(items, room), time_limit)
    except SolverError:
        return None
    orders = result.x[: len(items.step)] if result.status == "optimal" else None
    return None if orders is None else orders * np.where(items.step > 0, items.step, 1)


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


def _require_within(items: Items, groups: Groups, orders: Floats) -> None:
    used = groups.used(items.use, orders)
    if (broken := (used > groups.rooms + 1e-9 * used).any(axis=0)).any():
        raise SolverError(
            f"The solver's answer breaks {LIMITS[broken.argmax()]!r} once it is rounded. Bring "
            "the coefficients of that constraint closer in size."
        )
