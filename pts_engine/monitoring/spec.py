"""What scoring needs to know of a model. It is stored, so decisions outlive their version."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Self

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict

from pts_engine.errors import InputError
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.support.arrays import Ints
from pts_engine.tables.periods import Period, Times

DAY = Period("D")


class ScoringSpec(BaseModel):
    model_config = ConfigDict(frozen=True)

    problem: dict[str, Any]
    outcomes: list[str]
    period: Period
    """Without series, decisions are grouped by day."""
    keys: list[str] | None = None
    """None without series."""
    sold_out: str | None = None
    absent_is_zero: bool = False
    margins: tuple[float, float] | None = None
    horizon: int = 1
    site: str | None = None
    """Under `absent: zero`: the key by which sales are sent."""
    busy_sites: list[str] = []
    """Its labels that have a row in every period for which they have sent their sales."""

    @classmethod
    def of(cls, model: MetaPolicy) -> Self:
        problem, outcomes = model.problem.model_dump(mode="json"), list(model.outcomes)
        if not (state := decider_of(model).fitted.series):
            return cls(problem=problem, outcomes=outcomes, period=DAY)
        layout, absences = state.featurizer.layout, decider_of(model).series_reader.pasts.absences
        busy = absences.busy_sites
        return cls(
            problem=problem,
            outcomes=outcomes,
            period=layout.period,
            keys=[key.name for key in layout.keys],
            sold_out=layout.sold_out,
            absent_is_zero=layout.absent == "zero",
            margins=layout.margins,
            horizon=state.horizon,
            site=layout.keys[absences.site or 0].name if busy else None,
            busy_sites=busy,
        )

    @property
    def form(self) -> str:
        return form_of(self.period)

    @property
    def dated(self) -> bool:
        return self.period.unit != "number"

    def starts(self, periods: Ints) -> Ints:
        return stamps(self.period.start(periods))

    def times(self, stamps: Ints) -> Times:
        return stamps.astype("M8[s]") if self.dated else stamps

    def index(self, stamp: int) -> int:
        return int(self.period.index(self.times(np.array(stamp))))

    def later(self, stamp: int, periods: int) -> int:
        """The start of the period that comes so many after this one."""
        return int(self.starts(np.array(self.index(stamp) + periods)))

    def text(self, stamp: int) -> str:
        return self.period.text(self.index(stamp))


def form_of(period: Period) -> str:
    """An actual's period, as it is stored."""
    return f"{period.unit} {period.length} {period.origin}"


def period_of(form: str) -> Period:
    unit: Any = form.split()[0]
    return Period(unit, *map(int, form.split()[1:]))


def stamps(times: Times) -> Ints:
    """Times as they are stored: seconds since 1970, or the numbers that count periods."""
    return (times.astype("M8[s]") if times.dtype.kind == "M" else times).astype(np.int64)


def stamp_of(text: str, name: str) -> int:
    """Of a time that a user gives to choose some periods."""
    try:
        if text.lstrip("-").isdecimal() and len(text) < 16:
            return int(text)
        return int(stamps(np.array(datetime.fromisoformat(text).replace(tzinfo=None), "M8[us]")))
    except ValueError:
        raise InputError(
            f"{name} must be a date such as 2026-03-31, or a period's number, not {text!r:.60}."
        ) from None


def series_name(keys: Sequence[str], labels: Sequence[str]) -> str:
    """A JSON object. It is the same whatever the order of the keys."""
    return orjson.dumps(dict(zip(keys, labels, strict=False)), option=orjson.OPT_SORT_KEYS).decode()
