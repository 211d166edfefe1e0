"""How figures are written on pages."""

import json
from collections.abc import Callable
from datetime import datetime
from typing import Any

from markupsafe import Markup

from pts_engine.hosting.forms import Estimate, amount


def quantity(value: float) -> str:
    """Two decimals at most, or three significant digits below one."""
    if abs(value) < 1:
        return amount(value)
    return f"{value:,.2f}".rstrip("0").removesuffix(".")


def interval(estimate: Estimate) -> str:
    return f"{amount(estimate.low)} to {amount(estimate.high)}"


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{round(share * 100)}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def time_left(seconds: int | None) -> str:
    """progress.js words it the same way."""
    if seconds is None:
        return ""
    return f"about {seconds} s left" if seconds < 90 else f"about {(seconds + 30) // 60} min left"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def cell(value: Any) -> str:
    """A table's cell, as it was understood."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "" if value is None else str(value)


def breakable(name: str) -> Markup:
    """Lets a narrow column break a name after an underscore, rather than within a word."""
    return Markup("_<wbr>").join(name.split("_"))


def indented(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False)


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (
        amount,
        breakable,
        cell,
        counted,
        indented,
        interval,
        moment,
        percent,
        quantity,
        time_left,
    )
}
