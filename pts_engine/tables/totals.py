"""Finds the rows of a report that add up other rows.

Numbers add up by chance, and shops may be called Total. So a row is left out only if both its label
and its numbers say that it is a total. Either of them alone gives at most a warning.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.tables.cells import Cells
from pts_engine.tables.columns import CLOCK
from pts_engine.tables.field import Field
from pts_engine.tables.unusable import row_list

FEW_TERMS = 3
"""Enough for a first or last row that its label sets apart."""
SEVERAL_TERMS = 6
"""Enough for labelled rows anywhere."""
MANY_TERMS = 12
"""Too many for chance, whatever the label."""
ROUNDING = 1e-3
"""A total may be that of unrounded terms. A looser match would take more data for totals."""
MEAN_ROUNDING = 1e-2
"""A mean is shown to as few digits as its terms."""
LABEL_COLUMNS = 4
"""A total's label stands in one of the first columns."""
LEVELS = 4
"""Of subtotals within subtotals."""

_WORDS = (
    "(?:sub)?total(?:s|e|es|i|t)?|(?:sub)?totaal|sum|summa|suma|somme|(?:zwischen|gesamt)?summe"
    "|(?:ins)?gesamt|(?:gesamt)?ergebnis|yhteensä|razem|celkem|összesen|toplam|итого?|всего"
    "|[合小総總总]?[計计]|[합소총]계"
)
_EDGE = r"[\s:()*-]"  # Arrow's \b knows only ASCII.
_TOTAL = rf"(?:^|{_EDGE})(?:{_WORDS})(?:$|{_EDGE})|^all$"


class _Labels(NamedTuple):
    """The ways in which one column sets rows apart."""

    name: str
    worded: Bools
    """With a word that means total."""
    empty: Bools
    unique: Bools


class _Sums(NamedTuple):
    """Rows that add up others in most of the columns that can tell."""

    rows: Ints
    terms: int
    """How many numbers other than 0 they add up in all."""
    column: str
    """The one with the most terms, even if it is outvoted."""
    column_terms: int


def find_totals(
    fields: Sequence[Field], cells: Mapping[str, Cells], row_numbers: Ints
) -> tuple[Bools, list[str]]:
    """Which rows are totals, and the notes on them and on those that only may be."""
    totals = np.zeros(len(row_numbers), dtype=bool)
    if len(totals) < 2:
        return totals, []
    numbers = {
        field.column.name: field.values.to_numpy()
        for field in fields
        if field.column.type == "number" and field.column.unit != CLOCK and not field.fault
    }
    labels, kept = list(_labels(fields, cells)), np.arange(len(totals))
    for _ in range(LEVELS):
        if (found := next(_certain(numbers, labels, kept), None)) is None:
            break
        totals[found] = True
        kept = np.flatnonzero(~totals)
    notes = [_left_out(row_numbers[totals])] if totals.any() else []
    if doubt := next(_doubtful(numbers, labels, kept), None):
        notes.append(_kept(row_numbers[doubt[0]], doubt[1]))
    return totals, notes


def says_total(text: str) -> bool:
    return bool(re.search(_TOTAL, text, re.IGNORECASE))


def sums_up(field: Field, terms: Floats) -> bool:
    """Whether a column holds the sum or the mean of each row of `terms`."""
    stated, sums = field.values.to_numpy(), np.nansum(terms, axis=1)
    means = sums / np.maximum((~np.isnan(terms)).sum(axis=1), 1)
    if terms.shape[1] < 2 or np.count_nonzero(np.nan_to_num(terms)) < FEW_TERMS:
        return False
    stated = np.nan_to_num(stated)
    is_sum = np.allclose(sums, stated, rtol=ROUNDING)
    return is_sum or np.allclose(means, stated, rtol=MEAN_ROUNDING, atol=MEAN_ROUNDING)


def _labels(fields: Sequence[Field], cells: Mapping[str, Cells]) -> Iterator[_Labels]:
    for at, field in enumerate(fields[:LABEL_COLUMNS]):
        written, values = cells[field.column.name], field.cells if field.skipped else field.values
        empty = values.isna().to_numpy()
        worded = unique = np.zeros_like(empty)
        # A word among dates is a fault, or was skipped.
        if field.fault or field.skipped or field.column.type == "category":
            empty = empty | written.where(written.texts == "")
            worded = written.where(written.texts.str.contains(_TOTAL, case=False))
            if written.series.hasnans or (np.bincount(written.codes) == 1).any():
                unique = ~values.astype("str").duplicated(keep=False).to_numpy()
        elif at > 0 and field.column.type == "number":
            continue
        yield _Labels(field.column.name, worded, empty, unique)


def _certain(numbers: dict[str, Floats], labels: Sequence[_Labels], kept: Ints) -> Iterator[Ints]:
    """The innermost totals among the rows that are kept."""
    for order in (kept, kept[::-1]):  # A total may stand on top.
        for column in labels:
            for mark in (column.worded, column.empty):
                places = _places(mark, order)
                at_the_end = len(places) == 1 and places[0] == len(order) - 1
                if at_the_end or mark is column.worded:
                    sums = _sums(numbers, order, places)
                    if sums.terms >= (FEW_TERMS if at_the_end else SEVERAL_TERMS):
                        yield sums.rows


def _doubtful(
    numbers: dict[str, Floats], labels: Sequence[_Labels], kept: Ints
) -> Iterator[tuple[Ints, str]]:
    """Rows that may be totals, and why."""
    for column in labels:
        if column.worded[kept[-1]] and column.unique[kept[-1]]:
            yield kept[(column.worded & column.unique)[kept]], f"the label in {column.name!r}"
    marks = [mark for each in labels for mark in (each.worded, each.empty, each.unique)]
    for order in (kept, kept[::-1]):
        for mark in marks:
            sums = _sums(numbers, order, _places(mark, order))
            if sums.terms and sums.column_terms >= SEVERAL_TERMS:
                yield np.sort(sums.rows), f"the sums in {sums.column!r}"
        sums = _sums(numbers, order, np.array([len(order) - 1]))
        set_apart = any(mark[order[-1]] for mark in marks)
        if sums.column_terms >= MANY_TERMS or (set_apart and sums.terms >= FEW_TERMS):
            yield order[-1:], f"the sum in {sums.column!r}"


def _sums(numbers: dict[str, Floats], order: Ints, places: Ints) -> _Sums:
    """Those at `places` in `order` that add up the rows since the place before."""
    best, most = "", 0
    if not 0 < len(places) <= len(order) / 2:
        return _Sums(order[:0], 0, best, most)
    ordered = {name: _in_order(column, order)[: places[-1] + 1] for name, column in numbers.items()}
    if not any(_may_add_up(values, places) for values in ordered.values()):
        return _Sums(order[:0], 0, best, most)
    votes, terms = np.zeros(len(places)), np.zeros(len(places))
    only_zeros = np.ones(len(places), dtype=bool)
    for name, values in ordered.items():
        if _varies(values, places):
            added, differs = _add_up(values, places)
            votes += np.sign(added) - differs
            terms += added
            only_zeros &= (added == 0) & ~differs
            if added.sum() > most:
                best, most = name, int(added.sum())
    agreed = votes > 0
    count, all_terms = agreed.sum(), int(terms[agreed].sum())
    # Half of them suffice, since the others may be totals of these.
    if 2 * count < len(places) or all_terms < 2 * count:
        return _Sums(order[:0], 0, best, most)
    return _Sums(order[places[agreed | only_zeros]], all_terms, best, most)


def _in_order(column: NDArray[Any], order: Ints) -> NDArray[Any]:
    """`order` runs up or down. It mostly holds all rows, and then nothing is copied."""
    return column[order] if len(order) < len(column) else column[:: 1 if order[0] == 0 else -1]


def _places(mark: Bools, order: Ints) -> Ints:
    return np.flatnonzero(_in_order(mark, order)) if mark.any() else order[:0]


def _may_add_up(values: Floats, places: Ints) -> bool:
    """A quick test that spares most columns the full one: a total is half of its group's sum."""
    starts = np.append(0, places[:-1] + 1)
    if np.isnan(groups := np.add.reduceat(values, starts)).any():
        groups = np.add.reduceat(np.nan_to_num(values), starts)
    return bool(np.isclose(groups, 2 * values[places], rtol=ROUNDING, atol=1e-6).any())


def _varies(values: Floats, places: Ints) -> bool:
    """What is the same in each group, as the ids 1, 2 and 3 are, is no evidence."""
    telling = values[places] if len(places) > 1 else values[:-1]
    return bool(np.fmax.reduce(telling, initial=-np.inf) > np.fmin.reduce(telling, initial=np.inf))


def _add_up(values: Floats, places: Ints) -> tuple[Ints, Bools]:
    """For each place, how many numbers other than 0 it adds up; and whether it speaks against a
    total, being neither their sum, nor their mean, nor empty."""
    stated, parts = values[places], values.copy()
    parts[places] = np.nan
    present, parts = ~np.isnan(parts), np.nan_to_num(parts)
    starts = np.append(0, places[:-1] + 1)
    sums, sizes, terms, counts = (
        np.add.reduceat(each, starts) for each in (parts, np.abs(parts), parts != 0, present)
    )
    # Terms that cancel out, as temperatures may, would meet a row by chance.
    is_sum = np.isclose(sums, stated, rtol=ROUNDING) & (2 * np.abs(sums) >= sizes)
    is_mean = np.isclose(sums / np.maximum(counts, 1), stated, rtol=MEAN_ROUNDING)
    return terms * is_sum, ~(is_sum | is_mean | np.isnan(stated))


def _left_out(rows: Ints) -> str:
    if len(rows) == 1:
        return f"Row {rows[0]} is a total of other rows, so it was left out."
    return f"Rows {row_list(rows)} are totals of other rows, so they were left out."


def _kept(rows: Ints, sign: str) -> str:
    if len(rows) == 1:
        return f"Row {rows[0]} may be a total, going by {sign}. It was kept: if it is, remove it."
    return (
        f"Rows {row_list(rows)} may be totals, going by {sign}. They were kept: if they are, "
        "remove them."
    )
