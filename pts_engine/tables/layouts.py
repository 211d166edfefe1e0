"""Explains a column's absence by the table's layout, and names the options that change it."""

from collections.abc import Sequence

import pandas as pd

from pts_engine.errors import listing
from pts_engine.tables.field import Field
from pts_engine.tables.headers import PERIOD, PeriodHeaders, period_headers
from pts_engine.tables.matching import fold
from pts_engine.tables.options import TableOptions
from pts_engine.tables.part_names import date_parts_advice, part_named
from pts_engine.tables.part_spelling import DATE

FEW_PERIODS = {"date": 2, "period": 6}
"""Fewer headers are no sign of the layout: `x1` to `x5` are more likely covariates."""

_LIKE_A_QUANTITY = ("quant", "qty", "unit", "sold", "sales", "demand", "count", "menge", "anzahl")


def layout_advice(fields: Sequence[Field], absent: str) -> str | None:
    """The rest of a sentence that begins "The table has no column ...", if the layout tells why."""
    labels = next((field for field in fields if _has_label(field, absent)), None)
    headers = period_headers([field.column.name for field in fields], TableOptions())
    if headers and len(headers.names) >= FEW_PERIODS[headers.periods.column.name]:
        others = [field.column.name for field in fields if field.column.name not in headers.names]
        # Numbered covariates, such as the lags of a series, stand beside a column of dates.
        dated = any(field.column.type == "date" for field in fields)
        if headers.periods.column.name == DATE or not dated:
            return _for_periods(headers, others, labels, absent)
    if fold(absent) == DATE and (advice := date_parts_advice(f.column.name for f in fields)):
        return f"but it has the parts of one. {advice}"
    return _for_long(fields, labels) if labels else None


def _has_label(field: Field, name: str) -> bool:
    if field.column.type != "category" and not name.isdecimal():  # Items may be numbered.
        return False
    return fold(name) in map(fold, map(str, field.cells.dropna().unique().tolist()))


def _for_periods(
    headers: PeriodHeaders, others: Sequence[str], labels: Field | None, absent: str
) -> str:
    layout = f"it has periods as columns, from {headers.names[0]!r} to {headers.names[-1]!r}"
    if labels:
        options = {"unpivot_values": "quantity", "pivot_names": labels.column.name}
        if labels.values.duplicated().any():
            options["pivot_duplicates"] = "sum"
        return f"but {layout}, and a row of that name. For a column of that name, {_set(options)}."
    if fold(absent) in (DATE, PERIOD):
        setting = "set the option unpivot_values (--unpivot-values) to the outcome's name"
    else:
        setting = _set({"unpivot_values": absent})
    advice = f"but {layout}. For a row for each period, {setting}."
    year = next((name for name in others if part_named(name) == "year"), None)
    if year and headers.periods.column.name == PERIOD and not headers.lack_year:
        advice += f" To add the year, {_set({'date_parts': f'{year},{PERIOD}'})}."
    if others := [name for name in others if name != year]:  # A year would split each series.
        advice += f" If each row is a series, name its keys in series.keys: see {listing(others)}."
    return advice


def _for_long(fields: Sequence[Field], labels: Field) -> str:
    numbers = [f.column.name for f in fields if f.column.type == "number" and f is not labels]
    likely = [name for name in numbers if any(word in fold(name) for word in _LIKE_A_QUANTITY)]
    found = f"but that is a value in its column {labels.column.name!r}."
    names = {"pivot_names": labels.column.name}
    count = names | {"pivot_duplicates": "count"}
    counting = f"If it is a log with a row for each unit sold, {_set(count)}."
    if not numbers:
        return f"{found} {counting}"
    options = names | {"pivot_values": (likely or numbers)[0]}
    if dates := [field.values for field in fields if field.column.type == "date"]:
        days = [each.dt.normalize() if each.dtype.kind == "M" else each for each in dates]
        if pd.concat([*days, labels.values], axis=1, ignore_index=True).duplicated().any():
            options["pivot_duplicates"] = "sum"
    long = f"If it is a long table with the quantities in {options['pivot_values']!r}"
    return f"{found} {long}, {_set(options)}." + ("" if likely else f" {counting}")


def _set(options: dict[str, str]) -> str:
    settings = (f"{name} (--{name.replace('_', '-')}) to {to!r}" for name, to in options.items())
    return "set the option " + " and ".join(settings)
