"""Works out each column's type and spelling from its cells.

The type is the one that most cells have, so that a stray cell is a fault and never changes it.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from pts_engine.tables.cells import Cells, own_type
from pts_engine.tables.columns import Column, ColumnType, label
from pts_engine.tables.dates import find_order, is_date
from pts_engine.tables.field import Field
from pts_engine.tables.marks import number_fields
from pts_engine.tables.numerals import is_numeral, split_unit
from pts_engine.tables.options import DateOrder, TableOptions

SAMPLE_CELLS = 1000

_CODE = re.compile(r"\d{15,}")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")


def infer_fields(
    columns: Mapping[str, Cells],
    options: TableOptions,
    categories: Collection[str],
    delimiter: str | None = None,
) -> list[Field]:
    fields, numbers = {}, {}
    for name, cells in columns.items():
        match "category" if name in categories else _type_of(cells):
            case "number":
                numbers[name] = cells
            case "date":
                order = options.date_order or _date_order(cells)
                fields[name] = Field.read(Column(name, "date", date_order=order), cells)
            case "boolean":
                fields[name] = Field.read(Column(name, "boolean"), cells)
            case "category":
                fields[name] = Field.read(Column(name, "category", labels=_labels(cells)), cells)
    fields |= number_fields(numbers, options.decimal, delimiter)
    return [fields[name] for name in columns]


def type_of_cell(cell: Any) -> ColumnType:
    """A first guess, from one cell that is not missing."""
    if isinstance(cell, float):
        return "number"
    with suppress(TypeError, OverflowError):
        text = label(cell)
        if is_numeral(split_unit(text)[0]) and not _CODE.fullmatch(text):
            return "number"
        if is_date(text):
            return "date"
    return "category"


def _type_of(cells: Cells) -> ColumnType:
    if (stored := own_type(cells.series)) in ("boolean", "date"):
        return stored
    sample = Counter(cells.sample(SAMPLE_CELLS))
    if not sample:
        return "category"
    votes: Counter[ColumnType] = Counter()
    for cell, count in sample.items():
        votes[type_of_cell(cell)] += count
    if 2 * votes["number"] >= sample.total():
        if votes["category"] and _is_boolean(cells):
            return "boolean"
        return "date" if all(map(_is_compact_date, sample)) else "number"
    if 2 * votes["date"] >= sample.total():
        return "date"
    return "boolean" if _is_boolean(cells) else "category"


def _is_compact_date(cell: Any) -> bool:
    text = str(cell).strip().removesuffix(".0")
    return bool(_COMPACT_DATE.fullmatch(text) and is_date(text))


def _is_boolean(cells: Cells) -> bool:
    distinct = cells.distinct[~cells.spelt_missing]
    try:
        values = {Column("", "boolean").read(cell) for cell in distinct}
    except ValueError:
        return False
    # With no opposite, a letter is more likely a label: N for north, F for female.
    return len(values) == 2 or any(len(label(cell)) > 1 for cell in distinct)


def _labels(cells: Cells) -> tuple[str, ...]:
    """Among labels, `None` is one more (as of promotions), and so is `NA` among codes like it."""
    others = cells.texts[~cells.spelt_missing]
    if others.empty:
        return ()
    return ("none", "na") if others.str.fullmatch("[A-Z]{2}").any() else ("none",)


def _date_order(cells: Cells) -> DateOrder | None:
    year_first = cells.texts.str.match("[0-9]{4}")
    return find_order(cells.texts[~cells.spelt_missing & ~year_first].dropna().tolist())
