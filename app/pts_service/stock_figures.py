"""A report's figures on stock and ranges, as tables of text for commands and pages alike."""

from collections.abc import Sequence
from typing import NamedTuple

from pts_engine import Report
from pts_engine.hosting.forms import Comparison, Estimate, StockFigures, amount

MEANS = "Means per series and period."
SIMULATED = "They come from simulated demand, since the history is too short to judge an order."


class Figures(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def compared(comparison: Comparison, version: int | None) -> Figures | None:
    """A backtest beside another version, or else beside the user's own rule or orders."""
    if not (comparison.stock and comparison.other_stock):
        return None
    own = "this model", comparison.cost, comparison.stock
    other = f"version {version}" if version else "yours", comparison.other_cost
    return _side_by_side("Side by side", [own, (*other, comparison.other_stock)])


def against_rule(report: Report) -> Figures | None:
    own, rule = report.meta_policy, report.rule
    if not (rule and rule.stock and own.stock):
        return None
    sides = [("this model", own.cost, own.stock), (rule.name, rule.cost, rule.stock)]
    return _side_by_side("Stock played through", sides)


def coverage(report: Report) -> Figures | None:
    if not report.coverage:
        return None
    return Figures(
        "Ranges",
        "80% of outcomes should lie between p10 and p90.",
        ["rows", "checked", "in range"],
        [
            [
                each.kind if each.kind == "all" else f"{each.kind} series",
                f"{each.rows:,}",
                f"{each.share:.0%}",
            ]
            for each in report.coverage
        ],
    )


def orderings(report: Report) -> Figures | None:
    if not report.orderings:
        return None
    return _without_blanks(
        "Ways of ordering",
        _basis(report),
        ["ordering", "mean cost", "selected", "fill rate", "stock in money", "order lines"],
        [
            [
                each.name,
                amount(each.cost.mean),
                f"{each.selected:.0%}",
                f"{each.stock.fill_rate:.1%}" if each.stock else "",
                _shown(each.stock.stock_value if each.stock else None),
                _shown(each.stock.order_lines if each.stock else None),
            ]
            for each in report.orderings
        ],
    )


def fill_rates(report: Report) -> Figures | None:
    if not report.fill_rate_curve:
        return None
    return _without_blanks(
        "The stock that each fill rate takes",
        f"{_basis(report)} A request may ask for another, with the parameter fill_rate.",
        ["fill rate", "price of a shortage", "mean stock", "stock in money"],
        [
            [f"{e.fill_rate:.1%}", *map(_shown, (e.shortage_cost, e.mean_stock, e.stock_value))]
            for e in report.fill_rate_curve
        ],
    )


def _basis(report: Report) -> str:
    return f"{MEANS} {SIMULATED}" if report.simulated else MEANS


def _side_by_side(
    title: str, sides: Sequence[tuple[str, Estimate | None, StockFigures]]
) -> Figures:
    columns = [_cells(cost, stock) for _, cost, stock in sides]
    rows = [[name, *(each[name] for each in columns)] for name in columns[0]]
    header = ["figure", *(name for name, _, _ in sides)]
    return Figures(title, MEANS, header, [row for row in rows if any(row[1:])])


def _cells(cost: Estimate | None, stock: StockFigures) -> dict[str, str]:
    return {
        "cost": _shown(cost.mean if cost else None),
        "fill rate": f"{stock.fill_rate:.1%}",
        "stock in money": _shown(stock.stock_value),
        "mean stock": amount(stock.mean_stock),
        "waste": _shown(stock.waste),
        "order lines": _shown(stock.order_lines),
        "holding cost": amount(stock.holding_cost),
        "shortage cost": amount(stock.shortage_cost),
        "waste cost": _shown(stock.waste_cost),
        "order cost": _shown(stock.order_cost),
    }


def _without_blanks(title: str, note: str, header: list[str], rows: list[list[str]]) -> Figures:
    kept = [at for at in range(len(header)) if any(row[at] for row in rows)]
    return Figures(title, note, [header[at] for at in kept], [[r[at] for at in kept] for r in rows])


def _shown(figure: float | None) -> str:
    return "" if figure is None else amount(figure)
