"""A plan's lines as a planner sees them: filtered, sorted, and as a sheet."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from pts_engine import Outlook
from pts_engine.errors import InputError, suggestion
from pts_engine.hosting.forms import Matcher, fold
from pts_engine.hosting.plans import Amended, exact, figure
from pts_service.registry.plans import Changes

Line = dict[str, Any]
_NESTED = "keys", "purchase_order", "item"
_EXACT = "proposed", "quantity", "unit_cost"


class PlanLine(BaseModel):
    """The fields from `for_supplier` on are for replenishment, as the page on buying has them."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: int
    keys: dict[str, str]
    purchase_order: dict[str, str]
    """What the lines of its purchase order agree in."""
    item: dict[str, str | float | None]
    decision: str
    """Which of the model's decisions it is."""
    proposed: float
    quantity: float
    unit_cost: float
    value: float
    reason: str | None = None
    changed_by: str | None = None
    revision: int = 0
    """The plan's, when this line was last changed."""
    flags: list[str]
    """The terms that it breaks since it was changed."""
    warnings: list[str]
    demand: Outlook
    """In the plan's period."""
    policy: str
    for_supplier: float | None = None
    due: str | None = None
    on_hand: float | None = None
    on_order: float | None = None
    days_of_cover: float | None = None
    runs_out: str | None = None
    reorder_point: float | None = None
    maximum: float | None = None
    excess: float | None = None
    excess_value: float | None = None


class PlannedOrder(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    by: dict[str, str]
    status: Literal["placed", "put_off", "blocked"]
    lines: list[PlanLine]
    """Those above zero."""
    quantity: float
    value: float
    size: float
    cost: float
    """What placing it costs."""
    due: str | None


def orders_of(plan: Amended, changes: Changes) -> list[PlannedOrder]:
    return [
        PlannedOrder.model_validate(
            vars(order) | {"lines": [line_of(plan, changes, n) for n in lines]}
        )
        for order, lines in zip(plan.purchases.orders, plan.lines_by_order, strict=True)
    ]


def headings_of(columns: str | None) -> dict[str, str] | None:
    """From a text such as `product=Article,quantity`."""
    if columns is None:
        return None
    headings: dict[str, str] = {}
    for part in filter(
        str.strip, next(csv.reader([" ".join(columns.splitlines())], skipinitialspace=True), [])
    ):
        name, _, heading = (each.strip() for each in part.partition("="))
        if name in headings:
            raise InputError(f"columns names {name!r} twice.")
        headings[name] = heading or name
    return headings


def line_of(plan: Amended, changes: Changes, place: int) -> Line:
    line = plan.line(place) | {"id": place + 1}
    if change := changes.get(place):
        line |= {"reason": change.reason, "changed_by": change.by, "revision": change.revision}
    return line


def chosen(
    plan: Amended, changes: Changes, labels: Mapping[str, str], only: str | None, sort: str | None
) -> list[Line]:
    """`labels` and `sort` name keys or columns of the items; `sort` also a field. A minus before it
    puts the largest first. Lines with no such value come last."""
    lines = [line_of(plan, changes, at) for at in range(len(plan.quantities))]
    nested = {name: part for part in _NESTED[::-1] for name in lines[0][part]}
    for name, label in labels.items():
        name = _among(name, [*nested], "key")
        lines = [each for each in lines if fold(str(each[nested[name]][name])) == fold(label)]
    tests = {
        "ordered": lambda line: line["quantity"] > 0,
        "changed": lambda line: line["quantity"] != line["proposed"],
        "flagged": lambda line: line["flags"] or line["warnings"],
    }
    lines = [*filter(tests[only], lines)] if only else lines
    if not sort:
        return lines
    plain = [name for name in PlanLine.model_fields if name not in (*_NESTED, "demand")]
    name = _among(sort.removeprefix("-"), [*{*plain, *nested}], "sort")
    cells = [
        (each.get(name) if name in plain else each[nested[name]][name], each) for each in lines
    ]
    filled = [pair for pair in cells if pair[0] is not None]
    filled.sort(key=lambda pair: naturally(pair[0]), reverse=sort.startswith("-"))
    return [each for _, each in filled] + [each for cell, each in cells if cell is None]


def sheet_of(lines: Sequence[Line]) -> list[list[Any]]:
    """The first row is the header. A user's column whose name is taken is called `item.NAME`."""
    fields = [
        n for n in PlanLine.model_fields if n not in _NESTED and any(n in each for each in lines)
    ]
    header, sources = ["id"], []
    for part in ("keys", "item"):
        for name in lines[0][part] if lines else ():
            header.append(f"{part}.{name}" if name in (*fields, *header) else name)
            sources.append((part, name))
    return [
        [*header, *fields[1:]],
        *(
            [n["id"], *(figure(n[p][c]) for p, c in sources), *(_cell(n, f) for f in fields[1:])]
            for n in lines
        ),
    ]


def naturally(cell: Any) -> tuple[int, float, str]:
    """Numbers first, also those that are labels, so that store 2 comes before store 10."""
    if isinstance(cell, int | float) or (isinstance(cell, str) and cell.isdecimal()):
        return 0, float(cell), ""
    return 1, 0, fold(str(cell))


def _cell(line: Line, field: str) -> Any:
    cell = line[field]["mean"] if field == "demand" else line.get(field)
    return (
        " ".join(cell)
        if isinstance(cell, list)
        else exact(line[field])
        if field in _EXACT
        else figure(cell)
    )


def _among(name: str, names: Sequence[str], parameter: str) -> str:
    if (found := Matcher(names).find(name)) is None:
        raise InputError(
            f"{parameter} names {name!r:.60}, which the lines lack. "
            + suggestion(name, sorted(names))
        )
    return found
