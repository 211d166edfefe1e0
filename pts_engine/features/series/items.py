"""The item table: what holds for a product, or for a product in a store, in every period."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pts_engine.errors import InputError, listing
from pts_engine.features.inputs import Columns
from pts_engine.features.labels import Labels
from pts_engine.features.parameters import checked_cells, tied_columns
from pts_engine.features.records import Layout
from pts_engine.features.series.side_tables import ANY_TIME, reading, require_filled, times_in
from pts_engine.problems.base import BaseProblem
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.tables.columns import Column
from pts_engine.tables.matching import fold

REPLACES, ENDS = "replaces", "ends"
NAMED = 5
"""Enough to show a pattern, in a warning that stays short."""

Texts = tuple[Ints, tuple[str, ...]]
"""Each row's place among some labels, or -1."""


class Keyed(Protocol):
    """Records or a panel: rows that name a series."""

    @property
    def keys(self) -> Ints: ...

    @property
    def labels(self) -> tuple[tuple[str, ...], ...]: ...


class Named(NamedTuple):
    keys: Ints
    labels: tuple[tuple[str, ...], ...]


@storable("items")
@dataclass(frozen=True, eq=False)
class Items:
    """One table, with a row for each item."""

    places: tuple[int, ...]
    """Of the keys that it has, among those of the series."""
    keys: Ints
    labels: tuple[tuple[str, ...], ...]
    numbers: dict[str, Floats]
    """The columns that the problem takes numbers from, and the period of `ends`."""
    texts: dict[str, Texts]
    """All other columns."""
    product: int
    """The key that names an item, and that `replaces` speaks of: a place in `places`."""
    notes: tuple[str, ...] = ()
    """On how it was read."""

    def rows_of(self, series: Keyed) -> Ints:
        """Each series' row, or -1."""
        first, inverse = number_rows(codes := series.keys[:, list(self.places)])
        columns = [
            _recoded(column, series.labels[place], known)
            for column, place, known in zip(codes[first].T, self.places, self._labels, strict=True)
        ]
        found = [self._rows.get(each, -1) for each in zip(*columns, strict=True)]
        return np.array(found if self.places else [0], np.int64)[inverse]

    def name(self, row: int) -> str:
        return " / ".join(
            each[code] for each, code in zip(self.labels, self.keys[row], strict=True)
        )

    @cached_property
    def successors(self) -> "Items":
        """A row for each item that is replaced, whose `replaces` names the one that replaces it."""
        codes, older = self.texts[REPLACES]
        keys, newer = self.keys[codes >= 0], self.labels[self.product]
        texts = {REPLACES: (keys[:, self.product].copy(), newer)}
        keys[:, self.product] = codes[codes >= 0]
        labels = tuple(older if at == self.product else each for at, each in enumerate(self.labels))
        return replace(self, keys=keys, labels=labels, numbers={}, texts=texts)

    @cached_property
    def _labels(self) -> list[Labels]:
        return [Labels(each) for each in self.labels]

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        return {tuple(codes): row for row, codes in enumerate(self.keys.tolist())}


class Catalogue:
    """What some tables of items say of some series. The first that has a cell counts."""

    def __init__(self, tables: Iterable[Items], series: Keyed) -> None:
        self.tables, self._series = list(tables), series
        self._rows = [each.rows_of(series) for each in self.tables]

    @property
    def listed(self) -> Bools:
        return np.asarray(np.max([np.full(len(self._series.keys), -1), *self._rows], axis=0) >= 0)

    @property
    def text_columns(self) -> list[str]:
        return list({fold(n): n for each in self.tables for n in each.texts}.values())

    def numbers(self, column: str) -> Floats | None:
        """NaN for a series that has none; and None if no table has the column."""
        found = None
        for table, rows in zip(self.tables, self._rows, strict=True):
            if column in table.numbers:
                cells = np.append(table.numbers[column], np.nan)[rows]
                found = cells if found is None else np.where(np.isnan(found), cells, found)
        return found

    def texts(self, column: str) -> Texts:
        found, labels = np.full(len(self._series.keys), -1), tuple[str, ...]()
        for table, rows in zip(self.tables, self._rows, strict=True):
            for codes, more in (each for n, each in table.texts.items() if fold(n) == fold(column)):
                places, labels = (
                    _one_spelling([*labels, *more]) if labels else (np.arange(len(more)), more)
                )
                cells = np.append(places[len(places) - len(more) :], -1)[np.append(codes, -1)[rows]]
                found = np.where(found < 0, cells, found)
        return found, labels

    def as_keys(self, columns: Sequence[str]) -> Named:
        """The series with these columns as further keys. An empty cell is the label ``."""
        keys, labels = [*self._series.keys.T[: len(self._series.labels)]], self._series.labels
        for column in columns:
            codes, known = self.texts(column)
            keys, labels = [*keys, codes + 1], (*labels, ("", *known))
        return Named(np.array(keys, np.int64).reshape(len(keys), len(self._series.keys)).T, labels)

    def cells(self) -> dict[str, list[Any]]:
        """Every column, for people."""
        found: dict[str, list[Any]] = {}
        for name in {name: None for each in self.tables for name in each.numbers}:
            numbers = np.asarray(self.numbers(name))
            found[name] = np.where(np.isnan(numbers), None, numbers).tolist()  # type: ignore[call-overload]
        for name in self.text_columns:
            codes, labels = self.texts(name)
            found[name] = np.array([*labels, None], object)[codes].tolist()
        return found


def read_items(data: Any, layout: Layout, problem: BaseProblem) -> Items | None:
    """`data` may be what an earlier model has read."""
    if data is None or isinstance(data, Items):
        return data
    with reading("items", data) as source:
        if not len(source.row_numbers):
            return None
        places = tuple(at for at, key in enumerate(layout.keys) if source.find(key.name))
        if layout.keys and not places:
            names = listing(key.name for key in layout.keys)
            raise InputError(f"There is none of the keys {names}, which say what a row is about.")
        keys, labels = keys_of(source, [layout.keys[at] for at in places])
        numbers = checked_cells(problem, source, layout.encoder.outcome)
        days = {each.column for each in problem.tied_parameters().values() if each.days}
        taken = [*(layout.keys[at].name for at in places), *{*numbers} - days]
        others = [name for name in source.names if name not in map(source.find, taken)]
        spelt = {source.find(name): name for name in (REPLACES, ENDS)}
        texts = {spelt.get(n, n): _texts(source, Column(n, "category")) for n in others}
        times, notes = times_in(source, layout, {ENDS: ANY_TIME} if ENDS in texts else {})
        notes += _near_misses(source, [*tied_columns(problem), REPLACES, ENDS], [*texts])
        said = tuple(f"In items: {each}" for each in notes)
        items = Items(places, keys, labels, numbers | times, texts, _product(labels, texts), said)
        return _checked(items, source.row_numbers)


def keys_of(source: Columns, keys: Sequence[Column]) -> Named:
    """In the table's own labels. Every row must have them."""
    codes, labels = np.zeros((len(source.row_numbers), len(keys)), np.int64), []
    for at, key in enumerate(keys):
        codes[:, at], own = _texts(source, key)
        require_filled(source, key.name, codes[:, at] < 0)
        labels.append(own)
    return Named(codes, tuple(labels))


def unmatched(items: Items, series: Keyed) -> Iterator[str]:
    """Names the items that have no series, and the series that have no item."""
    yield from items.notes
    rows = items.rows_of(series)
    if len(unsold := np.setdiff1d(np.arange(len(items.keys)), rows)):
        named = listing(map(items.name, unsold), NAMED)
        yield f"Of the items, {len(unsold):,} had no sales: {named}."
    if len(unlisted := np.flatnonzero(rows < 0)):
        names = {name_of(series, row, items.places): None for row in unlisted.tolist()}
        yield f"Of the series, {len(unlisted):,} had sales but no item: {listing(names, NAMED)}."


def name_of(series: Keyed, row: int, places: Iterable[int] | None = None) -> str:
    places = range(len(series.labels)) if places is None else places
    return " / ".join(series.labels[at][series.keys[row, at]] for at in places)


def bound_keys(data: Any, keys: Sequence[str]) -> list[str]:
    """Those in which a series may differ from one that it replaces. `data` may not be read yet."""
    if data is None or isinstance(data, Items):
        return [keys[data.places[data.product]]] if data and REPLACES in data.texts and keys else []
    with reading("items", data) as source:
        return [key for key in keys if source.find(key) and source.find(REPLACES)]


def circle_error(names: Sequence[str]) -> InputError:
    return InputError(f"The items go round in a circle: {' replaces '.join(map(repr, names))}.")


def _near_misses(source: Columns, wanted: Sequence[str], unused: Sequence[str]) -> Iterator[str]:
    """A table may have any columns, so one that is misspelt would pass unseen."""
    spare = {fold(name): name for name in unused if name not in map(source.find, wanted)}
    for name in wanted:
        for close in () if source.find(name) else get_close_matches(fold(name), spare, 1, 0.8):
            yield f"The column {spare[close]!r} is not read. If it is meant, name it {name!r}."


def _recoded(codes: Ints, labels: Sequence[str], known: Labels) -> list[int]:
    places = {code: known.place_of(labels[code]) for code in set(codes.tolist())}
    return [places[code] for code in codes.tolist()]


def _texts(source: Columns, column: Column) -> Texts:
    codes, values = source.distinct(column)
    places, labels = _one_spelling([*map(str, values)])
    return np.append(places, -1)[codes], labels


def _one_spelling(labels: Sequence[str]) -> Texts:
    firsts: dict[str, tuple[int, str]] = {}
    places = [firsts.setdefault(fold(each), (len(firsts), each))[0] for each in labels]
    return np.array(places, np.int64), tuple(each for _, each in firsts.values())


def _product(labels: Sequence[tuple[str, ...]], texts: dict[str, Texts]) -> int:
    """The key in which most predecessors are found; or else the one with the most labels; or else
    the last, as in store and product."""
    older = {*map(fold, texts[REPLACES][1])} if REPLACES in texts else set()
    ranks = [(len(older & {*map(fold, each)}), len(each), at) for at, each in enumerate(labels)]
    return max(ranks, default=(0,))[-1]


def _checked(items: Items, numbers: Ints) -> Items:
    """A row may stand twice if it says the same."""
    first, inverse = number_rows(items.keys)
    columns = items.numbers | {n: np.where(c < 0, np.nan, c) for n, (c, _) in items.texts.items()}
    for name, cells in columns.items():
        earlier = cells[first[inverse]]
        for row in np.flatnonzero(~np.isclose(cells, earlier, 0, 0, equal_nan=True))[:1]:
            raise InputError(
                f"Rows {numbers[first[inverse[row]]]} and {numbers[row]} are both about "
                f"{items.name(row)!r}, but differ in column {name!r}. Keep one of them."
            )
    items = replace(
        items,
        keys=items.keys[first],
        numbers={name: cells[first] for name, cells in items.numbers.items()},
        texts={name: (codes[first], each) for name, (codes, each) in items.texts.items()},
    )
    if REPLACES in items.texts and items.places:
        _require_chains(items, numbers[first][items.texts[REPLACES][0] >= 0])
    return items


def _require_chains(items: Items, numbers: Ints) -> None:
    """`numbers` are those of the rows that replace something."""
    older, newer = items.successors, np.flatnonzero(items.texts[REPLACES][0] >= 0)
    first, inverse = number_rows(older.keys)
    for row in np.flatnonzero(first[inverse] != np.arange(len(inverse)))[:1]:
        raise InputError(
            f"Rows {numbers[first[inverse[row]]]} and {numbers[row]} both replace "
            f"{older.name(row)!r}, whose sales and stock can count for only one of them."
        )
    own = replace(items, places=tuple(range(len(items.places))))
    before = dict(zip(newer.tolist(), own.rows_of(older).tolist(), strict=True))
    while before:
        chain = [next(iter(before))]
        while chain[-1] in before:
            chain.append(before.pop(chain[-1]))
        if chain[-1] in chain[:-1]:
            raise circle_error([*map(items.name, chain[chain.index(chain[-1]) :])])
