"""The files that are sent to suppliers: one for each purchase order that is placed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pts_engine.buying.columns import LineColumn, exact, line_columns
from pts_engine.buying.results import PurchaseOrder, Purchases
from pts_engine.errors import InputError, suggestion
from pts_engine.support.folders import write_files
from pts_engine.support.sheets import as_csv, as_xlsx
from pts_engine.tables.matching import fold

FORMATS = "csv", "xlsx"
LABEL_BYTES = 40
STEM_BYTES = 200
"""File systems allow 255 in a name."""
_SUMMED = "quantity", "value"

Chosen = Sequence[str] | Mapping[str, str] | None
Layout = list[tuple[str, LineColumn]]


def write_orders(
    purchases: Purchases,
    folder: str | PathLike[str],
    *,
    format: Literal["csv", "xlsx"] = "csv",
    columns: Sequence[str] | Mapping[str, str] | None = None,
) -> list[Path]:
    """Write a file for each purchase order that is placed: its lines, and then their totals.

    Args:
        purchases: What `MetaPolicy.buy` gave.
        folder: It must be new or empty, so that no earlier order passes for one of these.
        format: CSV is in UTF-8, with a byte order mark.
        columns: Names, or a dict from each name to its heading. A name is `date`, a key, a column
            of the item table or a field of `OrderLine`. By default: the date, what the order is
            by, the keys, the item's `name`, and `quantity`, `unit_cost`, `value` and `due`.

    Returns:
        The files, in the order of the placed orders. Each is named by the date and its `by`.

    Raises:
        InputError: A column or the format is unknown, or the folder holds files or cannot be
            written. No file is written then.
    """
    return write_files(Path(folder), order_files(purchases, format, columns))


def order_files(purchases: Purchases, format: str, columns: Chosen = None) -> dict[str, bytes]:
    """The content of each placed order's file, by its name."""
    if format not in FORMATS:
        raise InputError(f"There is no format {format!r}. {suggestion(format, FORMATS)}")
    if not purchases.lines:
        return {}
    layout, files = _layout(purchases, columns), {}
    for stem, order in zip(_stems(purchases), purchases.orders, strict=True):
        if order.status == "placed" and order.lines:
            rows = _rows(order, layout)
            # Without the mark, Excel reads a CSV file in the local code page.
            content = as_xlsx(rows) if format == "xlsx" else as_csv(rows).encode("utf-8-sig")
            files[f"{stem}.{format}"] = content
    return files


def _layout(purchases: Purchases, chosen: Chosen) -> Layout:
    known = line_columns(purchases)
    if isinstance(chosen, str):
        raise InputError(f"columns is a list of names, such as [{chosen!r}], or a dict.")
    names = _usual(purchases, known) if chosen is None else list(chosen)
    for name in names:
        if name not in known:
            raise InputError(f"An order has no column {name!r}. {suggestion(name, known)}")
    headings = list(chosen.values()) if isinstance(chosen, Mapping) else names
    for heading, count in Counter(headings).items():
        if count > 1:
            raise InputError(f"{count} columns of the order would have the heading {heading!r}.")
    if "quantity" not in names or not any(known[name].part in ("keys", "item") for name in names):
        raise InputError(
            "An order's columns must say what is ordered and how much. Name 'quantity', and a key "
            "or a column of the item table."
        )
    return [(heading, known[name]) for heading, name in zip(headings, names, strict=True)]


def _usual(purchases: Purchases, known: Mapping[str, LineColumn]) -> list[str]:
    """The item's other columns stay out, since a supplier should not see the selling price."""
    by = [fold(name) for order in purchases.orders[:1] for name in order.by]
    given = {name: each for name, each in known.items() if each.part in ("keys", "item")}
    labels = [
        *(name for source in by for name, each in given.items() if fold(each.source) == source),
        *(name for name, each in given.items() if each.part == "keys" or fold(name) == "name"),
    ]
    return ["date", *dict.fromkeys(labels), "quantity", "unit_cost", "value", "due"]


def _rows(order: PurchaseOrder, layout: Layout) -> list[list[Any]]:
    lines = [[column.cell(line) for _, column in layout] for line in order.lines]
    totals: list[Any] = [None] * len(layout)
    for at, (_, column) in enumerate(layout):
        if column.part == "line" and column.source in _SUMMED:
            # Of the cells as they are written, so that the file adds up.
            totals[at] = exact(sum(line[at] for line in lines))
        elif column.part == "line" and column.source == "due":
            totals[at] = order.due
    totals[totals.index(None)] = "Total"
    return [[heading for heading, _ in layout], *lines, totals]


def _stems(purchases: Purchases) -> list[str]:
    """Distinct even where case is ignored. Orders that are not placed count too, so that a
    supplier's file is not named as another's was on the day before."""
    labels = [[purchases.date, *order.by.values()] for order in purchases.orders]
    stems, taken = [""] * len(labels), Counter[str]()
    for at in sorted(range(len(labels)), key=labels.__getitem__):
        # The date in front also keeps a name from being one that Windows reserves, such as CON.
        stem = _cut("_".join(filter(None, map(_safe, labels[at]))), STEM_BYTES)
        taken[same := unicodedata.normalize("NFKC", stem.upper().casefold())] += 1
        stems[at] = stem if taken[same] == 1 else f"{stem}.{taken[same]}"  # No label keeps a dot.
    return stems


def _safe(label: str) -> str:
    """Letters, their marks and digits, of any script. A dash stands for all else."""
    text = unicodedata.normalize("NFKC", label)
    kept = "".join(each if unicodedata.category(each)[0] in "LMN" else "-" for each in text)
    return _cut(re.sub("-+", "-", kept).strip("-"), LABEL_BYTES)


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
