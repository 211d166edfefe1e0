"""Which lines of approved plans are still open orders."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring.spec import stamp_of
from pts_engine.planning.amended import Amended
from pts_engine.planning.stored import Row
from pts_engine.tables.matching import fold

ITEM = "item columns"
"""Receipts may name a line by those, such as its vendor."""


def as_open_orders(plan: Amended, reference: str) -> list[Row]:
    """None for goods that perish, which have no date to be due on."""
    lines = map(plan.line, plan.quantities.nonzero()[0].tolist())
    return [
        each["keys"]
        | {"quantity": each["quantity"], "ordered": plan.proposal.date, "reference": reference}
        | {"due": each["due"], ITEM: {n: c for n, c in each["item"].items() if isinstance(c, str)}}
        for each in lines
        if each.get("due")
    ]


def stamp(cell: Any) -> int:
    return stamp_of(str(cell), "A time")


def still_open(
    model: MetaPolicy, lines: Sequence[Row], stock: Sequence[Row], receipts: Sequence[Row]
) -> list[Row]:
    """Those that no receipt names, and whose series has not been counted since they were due."""
    keys, stamps = decider_of(model).reader.labels[:-1], cache(stamp)
    counted = {_named(row, keys): stamps(row["counted"]) for row in stock}
    otherwise = max(counted.values(), default=-(2**62))
    received: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
    known = {*keys, *(name for line in lines for name in line[ITEM])}
    for row in receipts:
        # Keys say all that the items' columns could.
        names = tuple(keys if {*keys} <= {*row} else [name for name in row if name in known])
        received[names].add(_named(row, ["ordered", *names]))
    return [
        {name: cell for name, cell in line.items() if name != ITEM}
        for line in lines
        if stamps(line["due"]) >= counted.get(_named(line, keys), otherwise)
        and not any(_named(line[ITEM] | line, ["ordered", *n]) in received[n] for n in received)
    ]


def _named(row: Row, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(fold(str(row.get(name))) for name in names)
