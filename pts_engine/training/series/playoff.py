"""The contest for stock: ways of ordering and forecasters are played, and chosen by what they cost.

Playing every pair would take too long. So the ways are played with the safest forecaster, and then
the forecasters with the chosen ways.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pts_engine.deciding.fitted import vote_features
from pts_engine.deciding.ordering import (
    KIND,
    STAKE,
    Ordering,
    ShortagePrices,
    way_features,
    with_ways,
)
from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.coverage import covered
from pts_engine.evaluation.estimates import estimate
from pts_engine.evaluation.ledger import Ledger, StockEntries
from pts_engine.evaluation.report import FillRatePoint, OrderingFigures
from pts_engine.evaluation.reporting import META, RULE, Trial, stock_figures
from pts_engine.inventory.ways import BY_RULE, ROLLOUTS, USUAL
from pts_engine.policies.series.planners_rule import SAFETIES, SMOOTHINGS, PlannersRule
from pts_engine.rows import Rows
from pts_engine.selection.cost_table import Selection
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Runner
from pts_engine.training.contest import ByFold, Verdict, barring_saa, by_its_fold, select
from pts_engine.training.plan import Plan, TrainingSet
from pts_engine.training.series.arena import Arena

SECONDS_PER_ROW = 1.5e-3
"""For all the times that a row is played. It only shares out the progress and a time budget."""
FIRST_PRICES, LATER_PRICES = 8.0 ** np.arange(-1, 4), 2.5 ** np.arange(-3, 6)
"""The prices of a shortage that are tried: as multiples of a guess, and then of what that found."""
SIMULATED = (
    "The history is too short to judge the orders on it, so the way of ordering was chosen on "
    "demand that was simulated from the forecasts."
)
UNJUDGED = (
    "No order could be judged: none arrives within the held-out periods, so all cost the same. "
    "The forecasting policy was chosen by how well it foresaw the total demand of those periods."
)


class Playoff:
    def __init__(self, plan: Plan, data: TrainingSet) -> None:
        self._plan, self._data = plan, data
        self._optimizers = list(plan.solver.program.optimizers.values())
        self._targets = data.rows.values.get("fill_rate")
        self._folds = np.repeat(np.arange(len(data.folds)), [len(f.held_out) for f in data.folds])

    def expected_work(self, scenarios: int) -> float:
        return len(self._data.rows) * SECONDS_PER_ROW

    def hold(self, by_fold: ByFold, names: list[str], run: Runner, scored_at: float) -> Verdict:
        plan, data, method = self._plan, self._data, self._plan.method
        safe = [at for at, name in enumerate(names) if name in plan.safe]
        forecast = by_its_fold(by_fold, [names[(safe or [-1])[0]]], self._folds, 0, data)
        real = arena = Arena(plan.solver, data.rows, method.folds)
        if not real.long_enough:
            arena = real.simulating(forecast, method.folds, method.seed)
        ordering, rows, figures = self._ordering(arena, forecast, run.within(0, 0.5))

        def player(among: Sequence[str], chosen: Ints | int = 0) -> Routing:
            return replace(by_its_fold(by_fold, among, self._folds, chosen, data), rows=rows)

        price = None if self._targets is None else rows.values["shortage_cost"]
        players = {name: player([name]) for name in dict.fromkeys([*names, "saa"])}
        ledgers = real.play(players, price, run.within(0.5, 0.78))
        features = vote_features(rows, data.encoder)[real.first]
        # The calendar and the covariates change within a stretch. The keys and records follow them.
        assert data.series is not None
        features[:, np.setdiff1d(range(len(data.series.featurizer.vote_names)), KIND)] = 0
        costs = (
            barring_saa(plan, names, real.costs([ledgers[name] for name in names]), names)
            if real.judges_orders
            else real.errors([players[name] for name in names])
        )
        selection = self._select(real, features, costs, safe, run.within(0.78, 0.8))
        chosen = selection.held_out_choices[real.stretches]
        if self._targets is not None and price is not None:
            first = price
            low, high = price.min() * LATER_PRICES[0], price.max() * LATER_PRICES[-1]
            tried = np.geomspace(low, high, len(LATER_PRICES))
            prices, curve = self._prices(arena, player(names, chosen), tried, run.within(0.8, 0.95))
            ordering, price = replace(ordering, prices=prices), prices.of(self._targets)
            rows, figures = (
                rows.with_extras(shortage_cost=price),
                figures | {"fill_rate_curve": curve},
            )
            ledgers = {name: _repriced(each, price / first) for name, each in ledgers.items()}
        last = {
            META: player(names, chosen),
            RULE: Routing.of(ordering.rule, ordering.rule.steer(rows)),
        }
        ledgers |= real.play(last, price, run.within(0.95, 1))
        in_range = covered(last[META], plan.solver.program.outcomes)
        trial = Trial(rows, ledgers, np.zeros(len(rows)), chosen, real.warming_up, in_range)
        warnings = [UNJUDGED] * (not real.judges_orders) + [SIMULATED] * arena.simulated
        if ordering.prices and self._targets is not None:
            warnings += [each.text for each in ordering.prices.notices(self._targets)]
        return Verdict(selection, trial, names, warnings, ordering=ordering, figures=figures)

    def _ordering(
        self, arena: Arena, forecast: Routing, run: Runner
    ) -> tuple[Ordering, Rows, dict[str, Any]]:
        """Also the rows with the ways of trees that never saw them, and the report's part."""
        rows, price = self._data.rows, None
        if self._targets is not None:
            system = rows.system
            assert system is not None
            usual = replace(forecast, rows=with_ways(rows, self._optimizers, USUAL))
            guesses = np.median(system.shortage_cost) * FIRST_PRICES
            price = self._prices(arena, usual, guesses, run.within(0, 0.2))[0].of(self._targets)
            rows = rows.with_extras(shortage_cost=price)
        rule = self._tuned_rule(arena, rows, price, run.within(0.2, 0.3))
        rows = rows.with_extras(rule=rule.levels(rows))
        players = {
            name: replace(forecast, rows=with_ways(rows, self._optimizers, at))
            for at, name in enumerate(self._plan.solver.program.optimizers)
        }
        # Ways that can weigh none of the rows' terms are all rollouts, which is played once.
        alike = {name: each.rows.values["way"].tobytes() for name, each in players.items()}
        stand_ins = {ways: name for name, ways in alike.items()}
        played = arena.play({n: players[n] for n in stand_ins.values()}, price, run.within(0.3, 1))
        ledgers = {name: played[stand_ins[ways]] for name, ways in alike.items()}
        costs, features = arena.costs([ledgers[name] for name in players]), way_features(rows)
        if self._targets is not None:  # A rule does not answer to the price, so it meets no target.
            costs[:, BY_RULE] = costs.max(axis=1)
        selection = self._select(
            arena,
            features[arena.places[arena.first]],
            costs,
            [USUAL, ROLLOUTS],
            Runner(run.workers),
        )
        # A fill rate's price must be found for the vote that will serve.
        unseen = selection.vote.predict(features)[0]
        if not arena.simulated and self._targets is None:
            unseen = selection.held_out_choices[arena.stretches]
        rows = with_ways(rows, self._optimizers, unseen)
        figures = {
            "orderings": _way_figures(arena, ledgers, rows.values["way"]),
            "simulated": arena.simulated,
        }
        stakes = float(features[:, STAKE].min()), float(features[:, STAKE].max())
        return Ordering(selection.vote, rule, stakes), rows, figures

    def _tuned_rule(
        self, arena: Arena, rows: Rows, price: Floats | None, run: Runner
    ) -> PlannersRule:
        """A coarse grid, and then the neighbours of its best."""

        def best(rules: Sequence[PlannersRule], run: Runner) -> PlannersRule:
            players = {str(each): Routing.of(each, each.steer(rows)) for each in rules}
            ledgers = arena.play(players, price, run)
            return rules[int(arena.costs([ledgers[n] for n in players]).sum(axis=0).argmin())]

        low, high = SAFETIES
        coarse = product(SMOOTHINGS[::2], np.arange(low + 0.5, high + 0.1).tolist())
        found = best([PlannersRule(*each) for each in coarse], run.within(0, 0.5))
        near = np.unique(np.clip(found.safety + np.array([-0.5, 0, 0.5]), low, high)).tolist()
        return best([PlannersRule(*each) for each in product(SMOOTHINGS, near)], run.within(0.5, 1))

    def _prices(
        self, arena: Arena, player: Routing, prices: Floats, run: Runner
    ) -> tuple[ShortagePrices, list[FillRatePoint]]:
        assert self._targets is not None
        priced = (
            player.rows.with_extras(shortage_cost=np.full(len(player.rows), p)) for p in prices
        )
        players = {str(at): replace(player, rows=each) for at, each in enumerate(priced)}
        ledgers, targets = arena.play(players, None, run), np.unique(self._targets)
        groups = [*(self._targets[arena.places] == each for each in targets), True]
        figures = [
            [stock_figures(ledgers[name].take(arena.settled & group)) for name in players]
            for group in groups
        ]
        fills = np.array([[each.fill_rate if each else 0 for each in row] for row in figures])
        curve = [
            FillRatePoint(
                fill_rate=each.fill_rate,
                shortage_cost=price,
                mean_stock=each.mean_stock,
                stock_value=each.stock_value,
            )
            for price, each in zip(prices.tolist(), figures[-1], strict=True)
            if each
        ]
        return ShortagePrices(prices, targets, np.maximum.accumulate(fills, axis=1)), curve

    def _select(
        self, arena: Arena, features: Floats, costs: Floats, safe: Sequence[int], run: Runner
    ) -> Selection:
        """A tie goes to the safe ones."""
        costs = costs + 1e-9 * (costs.mean() + 1) * ~np.isin(np.arange(costs.shape[1]), safe)
        return select(self._plan, features, costs, arena.folds, False, arena.blocks, safe, run)


def _repriced(ledger: Ledger, factor: Floats) -> Ledger:
    """With each shortage at so many times its price, so that all of a report's costs compare."""
    entries = StockEntries.of(ledger)
    entries = entries._replace(shortage_cost=entries.shortage_cost * factor)
    return Ledger(entries.costs, entries.costs, ledger.service, np.column_stack(entries))


def _way_figures(
    arena: Arena, ledgers: Mapping[str, Ledger], chosen: Floats
) -> list[OrderingFigures]:
    timing = arena.rows.bare().take(arena.counted).timing
    return [
        OrderingFigures(
            name=name,
            cost=estimate(each.costs[arena.counted], timing),
            selected=(chosen == at).mean(),
            stock=stock_figures(each.take(arena.counted)),
        )
        for at, (name, each) in enumerate(ledgers.items())
    ]
