"""Fill rates asked for and achieved: `python -m benchmarks.series.fill_rates FOLDER [CASE ...]`.

The model's stock is set against the least that a min/max rule needs for the fill rate that the
model achieved. The rule is tuned in hindsight.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.series.games import GAMES, parse
from benchmarks.series.playing import Game, Ledger, Terms
from benchmarks.series.rules import SMOOTHINGS, forecast, min_max

FILL_RATES = (0.90, 0.95, 0.98)
CASES = {
    "car-parts": replace(GAMES["spare-parts"], terms=Terms(1, 0.02)),
    "bakery": replace(GAMES["bread"], terms=Terms(1, 0.01), cover=3),
}
SAFETIES = [*np.arange(-2, 4, 0.25).tolist(), 4, 4.5, 5, 6, 7, 8, 10, 12, 16]
COVERS = (0, 1, 3)


def min_max_curves(game: Game) -> list[list[Ledger]]:
    """A curve over the safety factor, for each smoothing and each gap from the min to the max."""
    return [
        [game.play(min_max(demand, safety, cover)) for safety in SAFETIES]
        for demand in (forecast(game, smoothing) for smoothing in SMOOTHINGS)
        for cover in COVERS
    ]


def least_stock(curves: Sequence[Sequence[Ledger]], fill_rate: float) -> float:
    """Infinite if no rule serves so much: none stocks a part that has never sold."""
    stocks = []
    for curve in curves:
        fills = np.maximum.accumulate([ledger.fill_rate for ledger in curve])
        stocks.append(np.interp(fill_rate, fills, [ledger.stock for ledger in curve], right=np.inf))
    return float(min(stocks))


def main() -> None:
    options = parse(argparse.ArgumentParser(description=__doc__), list(CASES))
    print(
        "| table | asked for | policy | fill rate | stock | min/max at that fill rate | over it |"
    )
    print("|---" * 7 + "|")
    for name in options.cases or CASES:
        game, periods = CASES[name].read(options.folder, options.seed)
        curves = min_max_curves(game)
        most = max(ledger.fill_rate for curve in curves for ledger in curve)
        beyond = f"reaches only {most:.3f} |"
        for asked in FILL_RATES:
            if options.rules_only:
                cell = f"{least_stock(curves, asked):.4g} |" if asked <= most else beyond
                print(f"| {name} | {asked:.2f} | | | | {cell} |")
                continue
            aimed = replace(game, terms=replace(game.terms, fill_rate=asked))
            ledgers = CASES[name].ledgers(aimed, periods, options.each, options.covariates)
            for policy, ledger in ledgers.items():
                least = least_stock(curves, ledger.fill_rate)
                rule = f"{least:.4g} | {ledger.stock / least:.3f}" if least < np.inf else beyond
                cells = f"{policy} | {ledger.fill_rate:.3f} | {ledger.stock:.4g} | {rule}"
                print(f"| {name} | {asked:.2f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
