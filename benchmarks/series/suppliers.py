"""Cost over a top-up rule under minimum orders: `python -m benchmarks.series.suppliers FOLDER`.

The bakery's series are dealt out to ten suppliers. The rule's smoothing, safety factor and cover
are the best in hindsight. The player refuses a purchase order below its minimum, whoever places it.
"""

import argparse
from dataclasses import replace

from benchmarks.series.games import GAMES, MIX, SAFETIES, compare, parse
from benchmarks.series.playing import WEEK, Game, Ledger, PurchaseTerms
from benchmarks.series.rules import SMOOTHINGS, forecast, top_up

COVERS = (0, 1, 2, 3, 4, 5, 6, 7, 10)
TERMS = replace(
    MIX,
    lead_time=3,
    order_cost=0,
    order_days=WEEK[:5],
    cost=1,
    purchase_order=PurchaseTerms(cost=60, min_value=4000),
)
CASES = {"suppliers": replace(GAMES["bread-mix"], terms=TERMS, suppliers=10)}


def tuned_rule(game: Game) -> tuple[str, Ledger]:
    ledgers = {
        f"rule, smoothing {smoothing}, z {safety}, cover {cover}": game.play(
            top_up(game, demand, safety, cover)
        )
        for smoothing in SMOOTHINGS
        for demand in [forecast(game, smoothing)]
        for safety in SAFETIES
        for cover in COVERS
    }
    return min(ledgers.items(), key=lambda named: named[1].cost)


if __name__ == "__main__":
    compare(parse(argparse.ArgumentParser(description=__doc__), list(CASES)), CASES, tuned_rule)
