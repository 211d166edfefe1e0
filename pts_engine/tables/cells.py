"""A column's cells as they were written, and how all of them are read at once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from pts_engine.errors import InputError
from pts_engine.support.arrays import Bools, Floats, Ints
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.columns import CLOCK, IF_LABELS, MISSING, Column, ColumnType, label
from pts_engine.tables.dates import is_date
from pts_engine.tables.matching import fold
from pts_engine.tables.numerals import (
    NUMBER,
    OTHER_MARK,
    PERCENT,
    TWO_WAYS,
    AmbiguousError,
    is_numeral,
    split_unit,
)
from pts_engine.tables.plain import plain_values
from pts_engine.tables.unusable import are_few, likewise
from pts_engine.tables.zones import zone_named

DTYPES: dict[ColumnType, Any] = {
    "number": "float64",
    "boolean": "boolean",
    "category": "str",
    "date": "datetime64[us]",
}
NESTED = ()
"""Stands for a list or an object, which no column can read."""

_SETTLING = {
    "number": "Set the option decimal (--decimal) to '.' or ','.",
    "date": "Set the option date_order (--date-order) to day_first, month_first or year_first; "
    "or, for a year and a number, to year_week or year_month.",
}


@dataclass(frozen=True)
class Cells:
    """The work is done once for each distinct cell, or on the whole array if they are plain."""

    series: "pd.Series[Any]"
    row_numbers: Ints
    among: int | None = None
    """The rows of which a few may be junk, if not these alone."""

    @cached_property
    def plain(self) -> "pd.Series[Any] | None":
        """The values, if the cells are texts that are all plain numbers or all ISO dates."""
        return plain_values(self.series)

    @property
    def plain_type(self) -> ColumnType | None:
        return None if self.plain is None else own_type(self.plain)

    def prepare(self) -> None:
        """Make the passes over all cells, which release the GIL, ahead of their use."""
        # In Python 3.11, a cached property would hold one lock for all instances meanwhile.
        vars(self)["plain"] = plain_values(self.series)
        if self.series.dtype == "str" and self.plain is None:
            vars(self)["_factorized"] = self._factorize()

    @cached_property
    def _factorized(self) -> tuple[Ints, "pd.Index[Any]"]:
        return self._factorize()

    def _factorize(self) -> tuple[Ints, "pd.Index[Any]"]:
        codes, distinct = self.series.factorize()
        return codes, pd.Index(distinct)

    @property
    def codes(self) -> Ints:
        """Each cell's place in `distinct`, or -1 for a null."""
        return self._factorized[0]

    @property
    def distinct(self) -> "pd.Index[Any]":
        """In the order of their first rows."""
        return self._factorized[1]

    @cached_property
    def texts(self) -> "pd.Series[str]":
        """`distinct`, stripped, with a null for each that is not text."""
        if self.series.dtype == "str":
            return pd.Series(self.distinct).str.strip()
        if self.series.dtype != object:
            return pd.Series(index=range(len(self.distinct)), dtype="str")
        texts = [cell.strip() if isinstance(cell, str) else None for cell in self.distinct]
        return pd.Series(texts, dtype="str")

    @cached_property
    def spelt_missing(self) -> Bools:
        return self.texts.str.lower().isin(MISSING).to_numpy()

    def sample(self, size: int) -> list[Any]:
        """Cells that are not missing, from all over the column."""
        if self.plain is not None:
            rows = (
                np.flatnonzero(self.plain.notna()) if self.plain.hasnans else range(len(self.plain))
            )
            return _at(self.series, rows[:: len(rows) // size + 1])
        present = self.codes
        if self.spelt_missing.any() or self.series.hasnans:
            present = present[~np.append(self.spelt_missing, True)[present]]
        return list(self.distinct[present[:: len(present) // size + 1]].tolist())

    def where(self, marked: "pd.Series[bool]") -> Bools:
        """The rows that hold one of the distinct cells that are marked."""
        return (
            np.append(marked, False)[self.codes]
            if marked.any()
            else np.zeros_like(self.codes, bool)
        )

    def place(self, code: int, name: str) -> str:
        """Where a distinct cell first stands."""
        return f"Row {self.row_numbers[np.argmax(self.codes == code)]}, column {name!r}"

    def read(self, column: Column) -> "pd.Series[Any]":
        """The values. Raises InputError for the first cell that the column cannot read."""
        dtype = DTYPES[column.type]
        if zoned(self.series):
            moments = pd.DatetimeIndex(self.series)
            moments = moments.tz_convert(zone_named(column.zone)) if column.zone else moments
            return Cells(pd.Series(moments.tz_localize(None)), self.row_numbers).read(column)
        if own_type(self.series) == column.type and self._within_bounds():
            return self.series.astype(dtype)
        if self.plain is not None and self.plain_type == column.type and _is_plain(column):
            return self.plain
        if column.type == "number":
            values: Any = self._plain_numbers(column)
            others = np.flatnonzero(~(np.abs(values) <= LARGEST_NUMBER))
            values[others] = self._read_distinct(column, others)
            if column.unit == PERCENT:
                self._require_one_scale(column.name, values)
            elif column.unit == CLOCK:
                self._require_only_times(column.name, values)
        else:
            values = self._read_distinct(column, np.arange(len(self.distinct)))
        if column.type == "category":
            values = self._in_commonest_spelling(values)
            if self.series.dtype == dtype and values == self.distinct.tolist():
                return self.series
        return pd.Series(
            pd.array(values, dtype=dtype).take(self.codes, allow_fill=True), dtype=dtype
        )

    def without(self, rows: Bools) -> Self:
        """With those rows' cells missing."""
        return replace(self, series=self.series.mask(rows, None))

    def without_junk(self, column: Column) -> tuple[Self, str] | None:
        """The cells less a few that are no number or date at all, and a warning that names those.

        None if they are many, or if one is only spelt otherwise: others may then be misread.
        """
        if column.type not in ("number", "date") or own_type(self.series):
            return None
        suspect = np.arange(len(self.distinct))
        if column.type == "number":
            suspect = suspect[~(np.abs(self._plain_numbers(column)) <= LARGEST_NUMBER)]
        errors, rows = {}, len(self.series) if self.among is None else self.among
        for code, cell in zip(suspect.tolist(), self.distinct[suspect].tolist(), strict=True):
            try:
                column.read(cell)
            except ValueError as error:
                errors[code] = str(error)
                respelt = isinstance(error, AmbiguousError) or _has_type(cell, column.type)
                if respelt or not are_few(len(errors), rows):
                    return None
        junk = np.isin(self.codes, list(errors))
        if not (errors and are_few(int(junk.sum()), rows)):
            return None
        return self.without(junk), (
            f"{self.place(min(errors), column.name)} {errors[min(errors)]}. As a {column.type}, it "
            f"counts as missing.{likewise(self.row_numbers[junk])}"
        )

    def _within_bounds(self) -> bool:
        if own_type(self.series) != "number":
            return True
        return not (self.series.astype("float64").abs() > LARGEST_NUMBER).any()

    def _plain_numbers(self, column: Column) -> Floats:
        """`distinct` as numbers, with NaN for each that needs a closer look."""
        mark, texts = column.decimal or ".", self.texts
        plain = texts.str.fullmatch(NUMBER[mark])
        if not column.grouped:
            plain &= texts.str.contains(mark, regex=False) | ~texts.str.fullmatch(TWO_WAYS)
        digits = texts.where(plain).str.replace(f"[{OTHER_MARK[mark]} '+]", "", regex=True)
        numbers = digits.str.replace(",", ".").astype("float64[pyarrow]")
        return np.array(numbers.to_numpy(np.float64, na_value=np.nan), dtype=np.float64)

    def _require_one_scale(self, name: str, values: Floats) -> None:
        """Among percentages, a bare 15 or 0.2 may be one too, or a fraction."""
        signed = self.texts.str.normalize("NFKC").str.contains(PERCENT).to_numpy()
        bare = ~signed & (np.abs(values) > 0)
        if signed.any() and bare.any():
            code, other = int(bare.argmax()), int(signed.argmax())
            raise InputError(
                f"{self.place(code, name)} needs a percent sign, as the {self.texts[other]} in row "
                f"{self.row_numbers[np.argmax(self.codes == other)]} has: "
                f"{values[code]:g} may be {values[code]:g}% or {100 * values[code]:g}%. Add one."
            )

    def _require_only_times(self, name: str, values: Floats) -> None:
        """Among times of day, a bare 830 or 8.30 is not that many hours."""
        timed = self.texts.str.normalize("NFKC").str.contains(CLOCK).to_numpy()
        bare = ~timed & ~np.isnan(values)
        if timed.any() and bare.any():
            code = int(bare.argmax())
            raise InputError(
                f"{self.place(code, name)} needs a time of day such as 08:30, as the other cells "
                f"have, not {values[code]:g}. Correct the cell."
            )

    def _read_distinct(self, column: Column, codes: Ints) -> list[Any]:
        values: list[Any] = []
        try:
            for cell in self.distinct[codes].tolist():
                values.append(column.read(cell))
        except ValueError as error:
            place = self.place(codes[len(values)], column.name)
            raise InputError(f"{place} {error}. {remedy(column, error)}") from None
        return values

    def _in_commonest_spelling(self, labels: list[str | None]) -> list[str | None]:
        if len({fold(text) for text in labels if text is not None}) == len(labels):
            return labels
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(labels))
        spellings: dict[str, str] = {}
        merged = list(labels)
        for code in np.argsort(-counts, kind="stable").tolist():
            if (text := labels[code]) is not None:
                merged[code] = spellings.setdefault(fold(text), text)
        return merged


def _at(series: "pd.Series[Any]", rows: Iterable[int]) -> list[Any]:
    """One by one, since taking several at once would first join all of Arrow's chunks."""
    texts = pa.array(series)
    return [texts[row].as_py() for row in rows]


def _has_type(cell: Any, kind: ColumnType) -> bool:
    """In any spelling."""
    text = str(cell).strip()
    return is_date(text) if kind == "date" else is_numeral(split_unit(text)[0])


def _is_plain(column: Column) -> bool:
    """Whether it reads plain numbers and ISO dates as they are."""
    return column.decimal != "," and not column.unit


def remedy(column: Column, error: ValueError) -> str:
    if isinstance(error, AmbiguousError):
        return _SETTLING[column.type]
    if column.type == "category":
        return "Correct the cell."
    return f"Correct the cell.{IF_LABELS}"


def own_type(series: "pd.Series[Any]") -> ColumnType | None:
    """The type of cells that are stored as values rather than as text."""
    kinds: dict[str, ColumnType] = {"b": "boolean", "M": "date"}
    return "number" if series.dtype.kind in "iuf" else kinds.get(series.dtype.kind)


def zoned(series: "pd.Series[Any]") -> bool:
    """Whether the cells are stored as dates with a time zone."""
    return isinstance(series.dtype, pd.DatetimeTZDtype)


def standardize(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """The cells as text, numbers, booleans or dates; or, if they are mixed, as JSON scalars."""
    series = series.reset_index(drop=True)
    if series.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(pd.to_datetime(series)))
    if own_type(series):
        return series
    if isinstance(series.dtype, pd.StringDtype):
        return series.astype("str")
    series = series.astype(object)
    kind = pd.api.types.infer_dtype(series)
    dtypes: dict[str, Any] = {"string": "str", "empty": "str", "boolean": "boolean"}
    dtypes |= {"integer": "Int64", "floating": "Float64", "mixed-integer-float": "Float64"}
    try:
        return pd.Series(series, dtype=dtypes[kind])
    except (KeyError, OverflowError, TypeError, ValueError):
        return pd.Series(list(map(_scalar, series)), dtype=object)


def number_of(decimal: Decimal) -> int | float | None:
    """A whole one stays exact, since it may be a key with more digits than a float holds."""
    if decimal.is_nan():
        return None
    whole = math.isfinite(number := float(decimal)) and decimal == int(decimal)
    return int(decimal) if whole else number


def text_of(binary: bytes) -> str:
    """Older writers store text as bytes. Other bytes, such as a hash, become a label in hex."""
    try:
        return binary.decode()
    except UnicodeDecodeError:
        return f"0x{binary.hex()}"


def _scalar(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()
    if isinstance(cell, bytes | memoryview):
        return text_of(bytes(cell))
    if isinstance(cell, Decimal):
        return number_of(cell)
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, list | tuple | dict | set | np.ndarray):
        return NESTED
    if isinstance(cell, date | bool):
        return label(cell)
    return cell if isinstance(cell, int) else str(cell)
