"""Guesses what the columns of a sales file mean, from their names and their content."""

import re
from dataclasses import dataclass, field

import numpy as np

from pts_engine.tables.field import Field
from pts_engine.tables.headers import period_headers
from pts_engine.tables.keys import series_keys
from pts_engine.tables.layouts import FEW_PERIODS
from pts_engine.tables.matching import fold
from pts_engine.tables.options import TableOptions
from pts_engine.tables.periods import Period
from pts_engine.tables.table import Table

# By role, what its name may hold. A column takes the first role that fits.
_NAMES = {
    "sold_out": r"sold ?out|stock ?out|out ?of ?stock|ran ?out|\boos\b|ausverkauft",
    "available": r"^in ?stock$|availab",
    "in_transit": r"transit|\bdue\b|arriving|on ?order|incoming",
    "on_hand": r"stock|on ?hand|inventory|bestand",
    "takings": r"revenue|turnover|takings|umsatz|profit|margin|total|value|receipt|invoice",
    "lead_time": r"lead",
    "holding_cost": r"holding",
    "shortage_cost": r"shortage",
    "cost": r"cost|kosten",
    "price": r"pri(ce|x)|preis|precio",
    "pack_size": r"pack|case ?size",
    "min_order": r"min.*order|\bmoq\b",
    "capacity": r"capacity|shelf$|space",
    "outcome": r"quant|qty|units?\b|sold|sales|demand|count\b|menge|anzahl|volume",
    "time": r"^(week|period|month|day|time)( ?(no|number|id))?$",
}
MOST_LOG_KEYS = 2
"""A store and a product. Each further label would split a log into sparser series."""


@dataclass
class Proposal:
    time: str | None = None
    keys: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    """None for a log with a row for each unit sold."""
    covariates: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)
    """The column of the sold-out flag, and of each number of a problem."""
    series: bool = False
    log: bool = False
    """Whether a series has several rows for a day."""
    whole: bool = False


def role_of(name: str) -> str | None:
    words = re.sub(r"[\W_]+", " ", fold(name)).strip()
    return next((role for role, pattern in _NAMES.items() if re.search(pattern, words)), None)


def has_periods_as_columns(table: Table) -> bool:
    headers = period_headers([column.name for column in table.columns], TableOptions())
    if headers is None or any(column.type == "date" for column in table.columns):
        return False
    return len(headers.names) >= FEW_PERIODS[headers.periods.column.name]


def propose(table: Table) -> Proposal:
    fields = {each.column.name: each for each in table.fields if not each.fault}
    roles = {name: role_of(name) for name in fields}
    numbers = [name for name, each in fields.items() if each.column.type == "number"]
    dates = [name for name, each in fields.items() if each.column.type == "date"]
    found = Proposal(next(iter(dates or [n for n in numbers if roles[n] == "time"]), None))
    for name, role in roles.items():
        kinds = ("number", "boolean") if role == "sold_out" else ("number",)
        if role and role not in ("outcome", "time") and fields[name].column.type in kinds:
            found.roles.setdefault(role, name)

    unpivoted = table.reshaping and table.reshaping.unpivot_values
    named = [name for name in numbers if roles[name] == "outcome"]
    found.outcomes = [unpivoted] if unpivoted in fields else named[:1]
    if found.time:
        _find_series(found, table, fields, roles)
    rest = [n for n in numbers if not roles[n] and n != found.time and n not in found.keys]
    if not found.keys and len(named) > 1:
        found.outcomes = named
    elif not (found.outcomes or found.log):
        counts = [name for name in rest if _counts_units(fields[name])]
        found.outcomes = (counts[-1:] if found.keys else counts) or rest[-1:]
    found.whole = all(
        (fields[name].values.dropna() % 1 == 0).mean() > 0.8 for name in found.outcomes
    )

    taken = {*found.keys, *found.outcomes, *([found.time] if found.series else [])}
    for name, each in fields.items():
        known = roles[name] in (None, "time") or (roles[name] == "price" and not found.log)
        if name not in taken and known and _varies(each, table, found.keys):
            found.covariates += [] if found.log and each.column.type != "boolean" else [name]
    return found


def _find_series(
    found: Proposal, table: Table, fields: dict[str, Field], roles: dict[str, str | None]
) -> None:
    names = [n for n in fields if n == found.time or (not roles[n] and n not in found.outcomes)]
    times = fields[str(found.time)].values.dropna()
    found.keys = series_keys(Table(tuple(fields[n] for n in names), table.row_numbers), found.time)
    regular = len(times) and Period.shown_by(times.to_numpy()) is not None
    found.series = True
    if not regular or (not found.keys and times.duplicated().mean() > 0.2):
        labels = [fields[name] for name in names if fields[name].column.type == "category"]
        keys = [each.column.name for each in labels if each.values.nunique() <= len(table) / 10]
        found.log, found.keys = True, keys[:MOST_LOG_KEYS]


def _counts_units(each: Field) -> bool:
    """Sales are whole and not negative, and unlike a weekday or a flag they do not keep a cycle."""
    values = each.values.dropna()
    if not len(values) or values.min() < 0 or (values % 1).any() or values.nunique() <= 2:
        return False
    calendar = re.search(r"day|week|month|year|hour|temp|rain|(\b|_)id$", fold(each.column.name))
    return not (calendar or values.is_monotonic_increasing)


def _varies(each: Field, table: Table, keys: list[str]) -> bool:
    """Within a series. A column that does not says no more than the keys do."""
    if each.column.type == "category" and each.values.nunique() > 0.9 * len(table):
        return False
    if not keys:
        return bool(each.values.nunique() > 1)
    by_series = each.values.groupby([table.field(key).values for key in keys])
    return bool(np.max(by_series.nunique().to_numpy(), initial=0) > 1)
