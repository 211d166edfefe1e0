"""Works out each column's type and spelling from its cells.

The type is the one that most cells have, so that a stray cell is a fault and never changes it.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from pts_engine.errors import listing
from pts_engine.tables.cells import Cells, own_type, zoned
from pts_engine.tables.columns import CLOCK, Column, ColumnType, label
from pts_engine.tables.dates import YEARS, find_order, is_date, read_hours, read_month
from pts_engine.tables.field import Field
from pts_engine.tables.lookalikes import lookalike_doubt
from pts_engine.tables.marks import number_fields
from pts_engine.tables.notations import CONSECUTIVE, NEARLY_ALL, Notation, find_notation
from pts_engine.tables.numerals import ACCOUNTING_ZERO, DASHES, is_numeral, split_unit
from pts_engine.tables.options import DateOrder, TableOptions
from pts_engine.tables.weeks import date_field
from pts_engine.tables.zones import UTC, find_zone

SAMPLE_CELLS = 1000
"""Enough to tell what most cells are, at a cost that does not grow with the table."""

_STATED_NOTATIONS: dict[str | None, Notation] = {"year_week": "week", "year_month": "month"}
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,14}(\.[0-9]+)?")
_CODE = re.compile(r"\d{15,}")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_ONLY_A_TIME = re.compile(r"^\s*0\d|:0\d|:.*:|[mM]")
"""What a ratio such as 1:20 never has: a leading zero, seconds, or a.m. and p.m."""


def infer_fields(
    columns: Mapping[str, Cells],
    options: TableOptions,
    categories: Collection[str],
    delimiter: str | None = None,
) -> list[Field]:
    fields, numbers = {}, {}
    for name, cells in columns.items():
        stored = own_type(cells.series) in ("boolean", "date")
        sample = Counter([] if stored else cells.sample(SAMPLE_CELLS))
        notation = None if name in categories else _notation(name, cells, sample, options)
        match "declared" if name in categories else "date" if notation else _kind_of(cells, sample):
            case "number":
                numbers[name] = cells
            case "clock":
                fields[name] = Field.read(Column(name, "number", unit=CLOCK), cells)
            case "month":
                fields[name] = Field.read(Column(name, "date", monthly=True), cells)
            case "date":
                fields[name] = date_field(_date_column(name, cells, notation, options), cells)
            case "boolean":
                fields[name] = Field.read(Column(name, "boolean"), cells)
            case "declared":
                fields[name] = _category(name, cells)
            case "category":
                fields[name] = replace(_category(name, cells), doubt=lookalike_doubt(name, sample))
    fields |= _in_the_shown_order(fields, columns)
    fields |= number_fields(numbers, options.decimal, delimiter)
    return [fields[name] for name in columns]


def type_of_cell(cell: Any) -> ColumnType:
    """A first guess, from one cell that is not missing."""
    if isinstance(cell, float) or (isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell)):
        return "number"
    with suppress(TypeError, OverflowError):
        text = label(cell)
        if is_numeral(split_unit(text)[0]) and not _CODE.fullmatch(text):
            return "number"
        if is_date(text):
            return "date"
    return "category"


def dash_notes(fields: Iterable[Field]) -> list[str]:
    """Where there are dashes and never a 0, the dashes may well be the zeros."""
    names = [
        field.column.name
        for field in fields
        if field.column.type == "number" and field.written is not None and not field.fault
        if field.values.hasnans and not (field.values == 0).any()
        if any(str(cell).strip() in DASHES for cell in field.written[field.values.isna()].unique())
    ]
    if not names:
        return []
    return [
        f"The dashes in {listing(names)} count as missing, but there is never a 0. If a dash means "
        "zero, replace it with 0; if it means unknown, leave the cell empty."
    ]


def _in_the_shown_order(
    fields: Mapping[str, Field], columns: Mapping[str, Cells]
) -> dict[str, Field]:
    """Dates that do not show their order, in the one that the table's other dates agree on."""
    shown = {
        f.column.date_order: n for n, f in fields.items() if f.column.date_order and not f.fault
    }
    if len(shown) != 1:
        return {}
    ((order, other),), settled = shown.items(), {}
    for name, field in fields.items():
        if field.column.type == "date" and field.fault and not field.column.date_order:
            again = date_field(replace(field.column, date_order=order), columns[name])
            how = order.replace("_", " ")
            doubt = f"The dates in {name!r} are read {how}, as those in {other!r} are."
            settled[name] = field if again.fault else replace(again, doubt=again.doubt or doubt)
    return settled


def _kind_of(cells: Cells, sample: Counter[Any]) -> ColumnType | Literal["month", "clock"]:
    if (stored := own_type(cells.series)) in ("boolean", "date"):
        return stored
    if cells.plain_type == "date":
        return "date"
    if not sample:
        return "number" if (cells.distinct == ACCOUNTING_ZERO).any() else "category"
    if months := _mostly(sample, read_month):
        padded = any(re.match(r"\s*0\d\.", cell) for cell in months)
        if _run_through_months(cells, padded):
            return "month"
        if padded:  # 01.2010 is a code, since no number is written so.
            return "category"
    if any(_ONLY_A_TIME.search(cell) for cell in _mostly(sample, read_hours)):
        return "clock"
    votes: Counter[ColumnType] = Counter()
    for cell, count in sample.items():
        votes[type_of_cell(cell)] += count
    if 2 * votes["number"] >= sample.total():
        if votes["category"] and _is_boolean(cells):
            return "boolean"
        return "date" if _are_compact_dates(sample) else "number"
    if 2 * votes["date"] >= sample.total():
        return "date"
    return "boolean" if _is_boolean(cells) else "category"


def _mostly(sample: Counter[Any], read: Callable[[str], object]) -> list[str]:
    """The cells that can be read so, if they are most of the sample."""
    cells = [cell for cell in sample if isinstance(cell, str) and read(cell) is not None]
    return cells if 2 * sum(sample[cell] for cell in cells) > sample.total() else []


def _run_through_months(cells: Cells, padded: bool) -> bool:
    """`Jan-24` could be a day and `1.2024` a number, but those do not follow month on month."""
    months = dict.fromkeys(month for text in cells.texts.dropna() if (month := read_month(text)))
    counts = [12 * month.year + month.month for month in months]
    if len(counts) < 2 or (np.diff(sorted(counts)) == 1).mean() < CONSECUTIVE:
        return False
    # The days from Jan 01 to Dec 31 would pass for the months of 31 years, but not in their order.
    in_order = (np.abs(np.diff(counts)) == 1).mean() >= CONSECUTIVE
    return padded or in_order or len({m.month for m in months}) > len({m.year for m in months})


def _are_compact_dates(sample: Counter[Any]) -> bool:
    """Such as 20240331. A stray 99991231 does not turn the others into numbers."""
    texts = [_text(cell) for cell in sample.elements()]
    dates = sum(bool(_COMPACT_DATE.fullmatch(text) and is_date(text)) for text in texts)
    return dates >= NEARLY_ALL * len(texts)


def _text(cell: Any) -> str:
    return str(cell).strip().removesuffix(".0")


def _is_boolean(cells: Cells) -> bool:
    distinct = cells.distinct[~cells.spelt_missing]
    try:
        values = {Column("", "boolean").read(cell) for cell in distinct}
    except ValueError:
        return False
    # With no opposite, a letter is more likely a label: N for north, F for female.
    return len(values) == 2 or any(len(label(cell)) > 1 for cell in distinct)


def _category(name: str, cells: Cells) -> Field:
    return Field.read(Column(name, "category", labels=_labels(cells)), cells)


def _labels(cells: Cells) -> tuple[str, ...]:
    """Among labels, `None` is one more (as of promotions), and so is `NA` among codes like it."""
    others = cells.texts[~cells.spelt_missing]
    if others.empty:
        return ()
    return ("none", "na") if others.str.fullmatch("[A-Z]{2}").any() else ("none",)


def _notation(
    name: str, cells: Cells, sample: Counter[Any], options: TableOptions
) -> Notation | Literal["unclear"] | None:
    def distinct() -> Iterator[str]:  # Finding them takes a pass that most columns are spared.
        yield from map(_text, cells.distinct)

    texts: Counter[str] = Counter()
    for cell, count in sample.items():
        texts[_text(cell)] += count
    stated = _STATED_NOTATIONS.get(options.date_order)
    return find_notation(name, texts, distinct(), stated)


def _date_column(
    name: str, cells: Cells, notation: Notation | Literal["unclear"] | None, options: TableOptions
) -> Column:
    if notation:  # Without one, each unclear cell is a fault that names both readings.
        zone = UTC if notation == "unix" else None
        return Column(name, "date", notation=None if notation == "unclear" else notation, zone=zone)
    stated = next((order for order in get_args(DateOrder) if order == options.date_order), None)
    column = Column(name, "date", date_order=stated or _date_order(cells))
    return replace(column, zone=_zone(column, cells))


def _zone(column: Column, cells: Cells) -> str | None:
    """The zone that the cells are stored in, or else one that has the offsets of most of them."""
    if "date" in (own_type(cells.series), cells.plain_type) and not zoned(cells.series):
        return None
    if stored := getattr(getattr(cells.series.dtype, "tz", None), "key", None):
        return str(stored)
    moments, sample = [], cells.sample(SAMPLE_CELLS)
    for cell in sample:
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            if (moment := column.moment(cell)).tzinfo and moment.year in YEARS:
                moments.append(moment)
    return find_zone(moments) if 2 * len(moments) > len(sample) else None


def _date_order(cells: Cells) -> DateOrder | None:
    if cells.plain_type == "date":
        return None
    year_first = cells.texts.str.match("[0-9]{4}")
    return find_order(cells.texts[~cells.spelt_missing & ~year_first].dropna().tolist())
