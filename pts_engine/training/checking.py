"""Checks a table and its settings, and plans the training that suits them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pts_engine.datasets.dataset import Dataset
from pts_engine.errors import InputError
from pts_engine.features.calendar import subdivision_warnings
from pts_engine.features.reader import ITEMS_NEED_SERIES
from pts_engine.features.series.settings import Series, parse_series
from pts_engine.method import Method
from pts_engine.policies.protocol import Policy
from pts_engine.problems import Problem
from pts_engine.support.parallel import Runner
from pts_engine.tables.keys import series_keys
from pts_engine.tables.table import Table
from pts_engine.training.plan import Plan, make_plan
from pts_engine.training.series.plan import make_series_plan
from pts_engine.training.series.surveying import Beside


def plan_for(
    data: Table | Dataset,
    problem: Problem,
    method: Method,
    covariates: Sequence[str] | None = None,
    time_column: str | None = None,
    series: Series | Mapping[str, Any] | None = None,
    extra_policies: Mapping[str, Policy] | None = None,
    run: Runner | None = None,
    receipts: Any = None,
    items: Any = None,
) -> Plan:
    """Raises what training would raise before it fits anything."""
    if receipts is not None and not problem.carries_stock:
        raise InputError("receipts teach lead times, which only a replenishment problem has.")
    if isinstance(data, Table) and not len(data):
        raise InputError("The table has no rows.")
    if series is not None:
        plan: Plan = make_series_plan(
            data,
            problem,
            method,
            parse_series(series),
            covariates,
            time_column,
            extra_policies,
            run,
            Beside(receipts, items),
        )
        return replace(plan, warnings=[*plan.warnings, *subdivision_warnings(method.holidays)])
    if items is not None:
        raise InputError(ITEMS_NEED_SERIES)
    table = data.read() if isinstance(data, Dataset) else data
    advice = _series_advice(table, time_column)
    if problem.needs_series:
        how = advice or 'Set series, to {"keys": []} (--keys "") if the table is one series.'
        raise InputError(f"{problem.needs_series} needs series. {how}")
    plan = make_plan(table, problem, method, covariates, time_column, extra_policies)
    warnings = [advice, *plan.warnings, *subdivision_warnings(method.holidays)]
    return replace(plan, warnings=list(filter(None, warnings)))


def _series_advice(table: Table, time_column: str | None) -> str | None:
    if not (keys := series_keys(table, time_column)):
        return None
    listed = ", ".join(f'"{key}"' for key in keys)
    return (
        f"The table looks like a long one, with a row for each period and {' and '.join(keys)}. "
        f'Set series to {{"keys": [{listed}]}} (--keys "{",".join(keys)}"), so that each '
        "decision sees its own series' recent past."
    )
