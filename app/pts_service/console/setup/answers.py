"""Turns the set-up form's answers into a training spec.

A field names a column by a hash of its name, since a browser may alter the text itself.
"""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter

from pts_engine import Series
from pts_engine.errors import InputError
from pts_engine.hosting.forms import LONGEST_WAIT, parse, parse_series, read_json
from pts_service.console.forms import Form
from pts_service.jobs.spec import TrainingSpec

LABELS = {
    "price": "Selling price",
    "cost": "Purchase cost",
    "salvage": "Value if unsold",
    "lead_time": "Periods until an order arrives",
    "holding_cost": "Cost of keeping a unit for a period",
    "shortage_cost": "Loss from a missed sale",
    "pack_size": "Pack size",
    "min_order": "Smallest order",
    "on_hand": "Stock on hand",
    "capacity": "Storage space, in units",
    "budget": "Purchase budget",
}
TODAY = "today"
"""As the source of the stock: a file that comes with each plan."""
COUNTED = "units"

_SPEC = TypeAdapter(TrainingSpec)


def handle(column: str) -> str:
    return hashlib.sha256(column.encode(errors="replace")).hexdigest()[:12]


def model_name(text: str) -> str:
    """`My Bakery` is `My-Bakery`. Letters that a name cannot hold leave a mark of their own."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", plain).strip("_.-")[:90]
    lost = any(c.isalnum() and not c.isascii() for c in plain)
    return f"{name or 'model'}-{handle(text)[:6]}" if lost or (text.strip() and not name) else name


class Answers:
    def __init__(
        self, form: Form, columns: Sequence[str], by_item: Mapping[str, Mapping[str, Any]]
    ) -> None:
        """`by_item` has the rows of a second file whose labels are columns of the table."""
        self._form, self._by_item = form, by_item
        others = {name for row in by_item.values() for name in row}
        self._names = {handle(name): name for name in (*others, *columns)}
        self._columns = set(columns)

    @property
    def time(self) -> str | None:
        return next(iter(self._chosen("time_column")), None)

    @property
    def outcomes(self) -> list[str]:
        return self._chosen("outcomes") or [COUNTED] * (self._form["repeated"] == "count")

    @property
    def series(self) -> Series | None:
        form = self._form
        if not (form["series"] and self.time):
            return None
        settings = {name: form[name] for name in ("period", "repeated", "absent") if form[name]}
        flag = next(iter(self._chosen("sold_out")), None)
        horizon = form.number("horizon", "The periods to plan ahead") or 1
        return parse_series(
            {"keys": self._chosen("keys"), "sold_out": flag, "horizon": horizon, **settings}
        )

    def spec(self) -> TrainingSpec:
        form, series = self._form, self.series
        pasted = form["kind"] == "json"
        problem = read_json(form["problem"], "The problem") if pasted else self._problem(series)
        method = read_json(form["method"].strip() or "{}", "The method")
        if isinstance(method, dict):
            # Or a date among the covariates would be the time column all the same.
            method = ({} if self.time else {"forward": False}) | method
            method |= {"holidays": form["holidays"].strip()} if form["holidays"].strip() else {}
        if not (name := model_name(form["name"])):
            raise InputError("Give the model a name.")
        fields = {"name": name, "problem": problem, "time_column": self.time, "method": method}
        spec = parse(_SPEC, fields | {"series": series, "promote": bool(form["promote"])})
        # A pasted problem names its own outcomes, so the marks of those need not be right.
        later = {*spec.problem.compile().outcomes.names, series and series.sold_out}
        covariates = [each for each in self._chosen("covariates") if each not in later]
        return spec.model_copy(update={"covariates": covariates})

    def _chosen(self, field: str) -> list[str]:
        return [self._names[each] for each in self._form.all(field) if each in self._names]

    def _problem(self, series: Series | None) -> dict[str, Any]:
        if not (outcomes := self.outcomes):
            raise InputError("Mark the column that holds the units sold.")
        limits = self._numbers(None, "capacity", "budget")
        shared = self._chosen("shared_by") if self._form["shared_by"] != "all" else []
        problem = limits | {"integer": bool(self._form["integer"])}
        if limits and series and self._form["shared_by"]:
            problem["shared_by"] = shared
        optional = ("pack_size", "on_hand")
        if self._form["kind"] != "keep":
            items = [
                {"outcome": name}
                | self._numbers(name, "price", "cost", needed=True)
                | self._numbers(name, "salvage", *optional)
                for name in outcomes
            ]
            return problem | {"kind": "newsvendor", "items": items}
        if len(outcomes) > 1 or series is None:
            raise InputError(
                "Goods that keep need a date, and one column of units sold, with a row for each "
                "product and period."
            )
        problem |= self._numbers(None, "lead_time", "holding_cost", "shortage_cost", needed=True)
        problem |= {"on_hand": {"column": "stock"}} | self._numbers(None, "min_order", *optional)
        problem |= self._numbers(None, "cost", needed=True) if "budget" in limits else {}
        lead = problem["lead_time"]
        slots = (
            self._form.number("longest_lead", "The lead time") if isinstance(lead, dict) else lead
        )
        deliveries = range(int(min(slots or 0, LONGEST_WAIT)) if slots == slots else 0)
        known = self._chosen("in_transit")
        problem["in_transit"] = [
            {"column": known[at] if at < len(known) else f"due_{at + 1}", "default": 0}
            for at in deliveries
        ]
        return problem | {"kind": "replenishment", "outcome": outcomes[0]}

    def _numbers(self, item: str | None, *fields: str, needed: bool = False) -> dict[str, Any]:
        found = {field: self._number(item, field) for field in fields}
        for field in (field for field, value in found.items() if needed and value is None):
            whose = f" for {item!r}" if item and self._by_item else ""
            raise InputError(f"{LABELS[field]}: give a value{whose}, or choose a column.")
        return {field: value for field, value in found.items() if value is not None}

    def _number(self, item: str | None, field: str) -> Any:
        """A value that is typed beside a column stands in for its empty cells."""
        value = self._form.number(field, LABELS[field])
        if self._form[f"{field}-from"] == TODAY:
            return {"column": "stock" if len(self.outcomes) == 1 else f"{item}_stock"}
        for column in self._chosen(f"{field}-from"):
            if column in self._columns:
                return {"column": column} | ({} if value is None else {"default": value})
            if (for_item := self._by_item.get(item or "", {}).get(column)) is not None:
                return for_item
        return value
