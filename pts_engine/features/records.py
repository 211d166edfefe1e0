"""The columns of a table of series, and its rows as arrays."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pts_engine.errors import InputError, suggestion
from pts_engine.features.calendar import EPOCH, YEAR
from pts_engine.features.covariates import Covariate
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import Columns
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.tables.columns import Column
from pts_engine.tables.notations import SERIALS
from pts_engine.tables.options import DateOrder
from pts_engine.tables.periods import Period, Times
from pts_engine.tables.unusable import left_out

_BY_ROW = ("keys", "times", "periods", "outcomes", "sold_out", "covariates", "rows", "row_numbers")
LONGEST_KEY = 1000
"""In characters. A key is stored with each of its series' decisions and actuals."""
UNREPORTED = "(no upload)"
"""Where rows are counted, this column marks one that stands for sales that are not known."""
_PLACING = "Every row of a series needs its keys and its time."


class Unplaced(NamedTuple):
    """The rows that lack a key or the time."""

    numbers: Ints
    column: str
    """What the first one lacks."""
    among: int

    @property
    def fault(self) -> str:
        return f"Row {self.numbers[0]}, column {self.column!r} is missing"

    def note(self) -> str:
        """Raises InputError if they are too many to leave out."""
        return left_out(self.numbers, self.among, self.fault, _PLACING)

    @staticmethod
    def require_few(parts: Iterable["Unplaced | None"]) -> None:
        """Those of each partition may be few, and too many together."""
        if found := sorted(filter(None, parts), key=lambda each: int(each.numbers[0])):
            found[0]._replace(numbers=np.concatenate([each.numbers for each in found])).note()


@dataclass(frozen=True)
class Records:
    keys: Ints
    """(rows, keys): places in `labels`."""
    labels: tuple[tuple[str, ...], ...]
    times: Times
    periods: Ints
    outcomes: Floats
    """(rows, outcomes), NaN where one is not known."""
    sold_out: Bools
    covariates: Floats
    """(rows, covariates): a number, or a category's place among its levels; else NaN."""
    rows: Ints
    """The position of the row in the source."""
    row_numbers: Ints
    warnings: tuple[str, ...] = ()
    unplaced: Unplaced | None = None

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def informative(self) -> Bools:
        """Which have some outcome."""
        return np.asarray(~np.isnan(self.outcomes).all(axis=1))

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_ROW})

    def followed_by(self, other: Self) -> Self:
        """The other's keys must count in the same labels."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _BY_ROW
        }
        return replace(self, **joined)

    def warned(self, text: str) -> Self:
        return replace(self, warnings=(*self.warnings, text))


@storable("series_layout")
@dataclass(frozen=True)
class Layout:
    keys: tuple[Column, ...]
    time: Covariate
    period: Period
    outcomes: tuple[Column, ...]
    encoder: Encoder
    """Of the covariates, which are neither keys nor the time."""
    sold_out: str | None
    repeated: str
    absent: str
    never_negative: bool
    margins: tuple[float, float] | None = None
    """Where rows are finer than periods: the shares of a period that usually pass before its
    first row and after its last."""
    keep_outliers: bool = False
    trained: tuple[int, int] | None = None
    """The first and the last period of training."""
    largest: tuple[float, ...] | None = None
    """By outcome. A later one that is larger in size is taken for a mistake."""

    @property
    def screened(self) -> bool:
        """Whether lone peaks are told from the usual course. That takes outcomes such as sales."""
        return self.never_negative and not self.keep_outliers

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """With the columns of outside forecasts, which are kept by period as covariates are."""
        return self.encoder.inputs

    def read(self, source: Columns, with_outcomes: bool) -> Records:
        """A request's rows, or those of a history. A history need not have the covariates, and
        the few of its rows that lack a key or the time are left out."""
        count = len(source.row_numbers)
        rows, (*keys, moments), unplaced = _placed(
            source, [*self.keys, self.time.column], with_outcomes
        )
        times = _times(*moments, self.time.column, source.row_numbers[rows])
        outcomes, sold_out = np.full((count, len(self.outcomes)), np.nan), np.zeros(count, bool)
        if with_outcomes:
            for at, column in enumerate(self.outcomes):
                if self.repeated == "count":
                    unknown = source.flags(UNREPORTED) if source.find(UNREPORTED) else False
                    outcomes[:, at] = np.where(unknown, np.nan, 1)
                elif source.find(column.name):
                    outcomes[:, at] = source.numbers(column)
            if self.sold_out and source.find(self.sold_out):
                sold_out = source.flags(self.sold_out)
        covariates = np.full((count, len(self.covariates)), np.nan)
        for at, covariate in enumerate(self.covariates):
            if source.find(covariate.column.name):
                covariates[:, at] = self._values(source, covariate)
        return Records(
            keys=np.array([codes for codes, _ in keys], np.int64).reshape(len(keys), len(rows)).T,
            labels=tuple(tuple(labels) for _, labels in keys),
            times=times,
            periods=self.period.index(times),
            outcomes=outcomes[rows],
            sold_out=sold_out[rows],
            covariates=covariates[rows],
            rows=rows,
            row_numbers=source.row_numbers[rows],
            warnings=(unplaced.note(),) if unplaced else (),
            unplaced=unplaced,
        )

    def periods_in(self, source: Columns, name: str, order: DateOrder | None = None) -> Floats:
        """Of a column of times in another table; NaN where it has none."""
        periods = np.full(len(source.row_numbers), np.nan)
        if source.find(name):
            source.require_readable(name)
            column = Column(name, self.time.column.type, date_order=order)
            if column.type == "date" and _holds_serials(source, name):
                column = replace(column, notation="serial")
            codes, values = source.distinct(column)
            known = codes >= 0
            times = _times(codes[known], values, column, source.row_numbers[known])
            periods[known] = self.period.index(times)
        return periods

    def cell_of(self, period: int) -> str | int:
        """Its start, as a row would have it."""
        return self.period.text(period) if self.period.per_year else period

    def describe(self, records: Records, row: int, keys: Sequence[int] | None = None) -> str:
        """A row's series and period, or only some of its keys, for a message."""
        named = [
            f"{self.keys[at].name} {records.labels[at][records.keys[row, at]]!r}"
            for at in (range(len(self.keys)) if keys is None else keys)
        ]
        when = f"{self.time.column.name} {self.period.text(int(records.periods[row]))}"
        return ", ".join([*named, when])

    def _values(self, source: Columns, covariate: Covariate) -> Floats:
        column = covariate.column
        if column.type in ("number", "boolean"):
            numbers = source.numbers(column, covariate.read)
            if covariate.largest is None or self.trained is None:
                return numbers
            return np.where(np.abs(numbers) > covariate.largest, np.nan, numbers)
        codes, values = source.distinct(column, covariate.read)
        if column.type == "date":
            found = [(value - EPOCH) / YEAR for value in values]
        else:
            found = [covariate.labels.place_of(str(value)) for value in values]
        return np.array([*found, np.nan])[codes]


def _holds_serials(source: Columns, name: str) -> bool:
    """Whether a column that has to hold dates has them as a spreadsheet counts them."""
    with suppress(InputError):
        numbers = source.numbers(Column(name, "number"))
        return not ((numbers < SERIALS[0]) | (numbers >= SERIALS[1])).any()
    return False


def _times(codes: Ints, values: list[Any], column: Column, row_numbers: Ints) -> Times:
    if column.type == "date":
        return np.array(values, "M8[us]")[codes]
    times = np.array(values, np.float64)[codes]
    for row in np.flatnonzero(times % 1)[:1]:
        raise InputError(
            f"Row {row_numbers[row]}, column {column.name!r} is {times[row]:g}. The "
            "time of a series is a date, or a whole number that counts periods."
        )
    return times.astype(np.int64)


def _placed(
    source: Columns, columns: Sequence[Column], history: bool
) -> tuple[Ints, list[tuple[Ints, list[Any]]], Unplaced | None]:
    """The rows that have all these columns; their codes and distinct values; and the others."""
    count = len(source.row_numbers)
    for column in columns:
        if source.find(column.name) is None and count:
            raise InputError(
                f"There is no column {column.name!r}, which says what series and period a row is "
                f"about. {suggestion(column.name, source.names)}"
            )
    found = [source.distinct(column) for column in columns]
    for column, (codes, labels) in zip(columns[:-1], found, strict=False):
        for code in (at for at, label in enumerate(labels) if len(label) > LONGEST_KEY):
            raise InputError(
                f"Row {source.row_numbers[(codes == code).argmax()]}, column {column.name!r} has "
                f"{len(labels[code]):,} characters, and a key may have {LONGEST_KEY:,}."
            )
    missing = np.array([codes for codes, _ in found]) < 0
    if not missing.any():
        return np.arange(count), found, None
    lacking = missing.any(axis=0)
    first = columns[int(missing[:, lacking.argmax()].argmax())]
    unplaced = Unplaced(source.row_numbers[lacking], first.name, source.whole)
    if not history:
        raise InputError(f"{unplaced.fault}. {_PLACING}")
    for at, (codes, values) in enumerate(found):
        used, codes = np.unique(codes[~lacking], return_inverse=True)
        found[at] = codes, [values[code] for code in used.tolist()]
    return np.flatnonzero(~lacking), found, unplaced
