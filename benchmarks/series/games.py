"""Cost over a planner's rule on real demand: `python -m benchmarks.series.games FOLDER [GAME ...]`.

The rule's smoothing and safety factor are the best in hindsight. The model has default settings.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.series.playing import OUTCOME, Game, Ledger, Terms, by_model, orderings
from benchmarks.series.rules import SMOOTHINGS, forecast, reorder_point
from benchmarks.series.tables import BAKERY, CAR_PARTS, Case
from pts_engine import train

SAFETIES = np.arange(-0.5, 4.1, 0.25).tolist()
KNOWN_AHEAD = (
    "is_schoolholiday",
    "is_holiday",
    "is_holiday_next2days",
    "promotion_currentweek",
    "promotion_lastweek",
)
"""The bakery's covariates but for the weather, which no buyer knows days before."""


@dataclass(frozen=True)
class Setting:
    table: Case
    terms: Terms
    learned: int
    played: int
    scored: int
    cover: int
    """The starting stock, in periods of mean demand."""
    suppliers: int = 0
    """The series are dealt out to them in turn."""

    def read(self, folder: Path, seed: int) -> tuple[Game, list[pd.DataFrame]]:
        """The game, and each period's rows."""
        table = self.table.complete(self.table.read(folder), self.learned + self.played)
        table[OUTCOME] = table.pop(self.table.outcome).round()
        periods = [rows for _, rows in table.groupby(self.table.time)]
        dates = pd.DatetimeIndex(table[self.table.time].unique())
        demand = np.array([rows[OUTCOME] for rows in periods], float)
        on_hand = np.ceil(demand[self.learned - 12 : self.learned].sum(axis=0) * self.cover / 12)
        game = Game(self.terms, dates, demand, self.learned, self.scored, on_hand, seed=seed)
        if self.suppliers:
            game = replace(game, suppliers=np.arange(len(on_hand)) % self.suppliers)
        return game, periods

    def ledgers(
        self, game: Game, periods: Sequence[pd.DataFrame], each: bool, covariates: bool
    ) -> dict[str, Ledger]:
        """Trains a model and plays it."""
        known = [name for name in KNOWN_AHEAD if covariates and name in periods[0]]
        periods = [rows[[*self.table.keys, self.table.time, *known, OUTCOME]] for rows in periods]
        model = train(
            pd.concat(periods[: game.learned]),
            game.terms.problem(),
            series={"keys": list(self.table.keys)},
            time_column=self.table.time,
            items=game.items(periods[0][list(self.table.keys)]),
            method={"seed": game.seed},
        )
        return {
            name: game.play(by_model(model, game, periods, ordering, known))
            for name, ordering in orderings(model, each).items()
        }


MIX = Terms(
    (0, 0, 0.5, 0.3, 0.1, 0.1), 0.01, 2, order_cost=5, order_days=("mon", "thu"), pack_size=10
)
GAMES = {
    "spare-parts": Setting(CAR_PARTS, Terms(1, 0.02, 1), 36, 15, 13, cover=3),
    "bread": Setting(BAKERY, Terms(1, 0.01, 2, shelf_life=2, waste_cost=1), 588, 112, 105, cover=2),
    "bread-mix": Setting(BAKERY, MIX, 588, 112, 98, cover=8),
}


def tuned_rule(game: Game) -> tuple[str, Ledger]:
    ledgers = {
        f"rule, smoothing {smoothing}, z {safety}": game.play(reorder_point(game, demand, safety))
        for smoothing in SMOOTHINGS
        for demand in [forecast(game, smoothing)]
        for safety in SAFETIES
    }
    return min(ledgers.items(), key=lambda named: named[1].cost)


def parse(parser: argparse.ArgumentParser, cases: Sequence[str]) -> argparse.Namespace:
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--seed", type=int, default=0, help="of training and of the lead times")
    parser.add_argument("--each", action="store_true", help="also play each way of ordering")
    parser.add_argument("--covariates", action="store_true", help="show holidays and promotions")
    parser.add_argument("--rules-only", action="store_true", help="train no model")
    options = parser.parse_intermixed_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    return options


def compare(
    options: argparse.Namespace,
    games: Mapping[str, Setting],
    tune: Callable[[Game], tuple[str, Ledger]],
) -> None:
    print(
        "| game | policy | cost | over the rule | holding | shortage | waste | ordering "
        "| fill rate | stock | order lines |"
    )
    print("|---" * 11 + "|")
    auto = []
    for name in options.cases or games:
        game, periods = games[name].read(options.folder, options.seed)
        tuning, rule = tune(game)
        ledgers = {tuning: rule}
        if not options.rules_only:
            ledgers |= games[name].ledgers(game, periods, options.each, options.covariates)
            auto.append(ledgers["auto"].cost / rule.cost)
        for policy, ledger in ledgers.items():
            costs = (ledger.holding, ledger.shortage, ledger.waste, ledger.ordering)
            figures = (*costs, ledger.fill_rate, ledger.stock, ledger.order_lines)
            cells = " | ".join(f"{figure:.4g}" for figure in figures)
            total = f"{ledger.cost:#.4g} | {ledger.cost / rule.cost:.3f}"
            print(f"| {name} | {policy} | {total} | {cells} |", flush=True)
    if auto:
        print(f"| mean | auto | | {np.mean(auto):.3f} " + "| " * 7 + "|")


if __name__ == "__main__":
    compare(parse(argparse.ArgumentParser(description=__doc__), list(GAMES)), GAMES, tuned_rule)
