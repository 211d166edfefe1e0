"""What a buyer gets. Money is at the lines' `cost`, and a time is the start of a period."""

from typing import Literal

from pts_engine.deciding.outlook import Outlook
from pts_engine.support.records import record


@record
class OrderLine:
    keys: dict[str, str]
    item: dict[str, str | float | None]
    """Its row of the item table, without the keys."""
    quantity: float
    for_supplier: float
    """The part of the quantity that is there for the purchase order's sake. Below zero, what is
    put off with it or does not fit."""
    unit_cost: float
    value: float
    due: str
    """When it usually arrives."""
    on_hand: float
    on_order: float
    days_of_cover: float | None
    """How long the stock on hand meets the expected demand. In periods, if those are numbered.
    Null if no demand is expected."""
    runs_out: str | None
    """When the expected demand first goes unmet, with the open orders and no others. Null if that
    is over 366 periods away."""
    reorder_point: float
    maximum: float
    """Ordering up to this, once the stock on hand and on order is at or below the reorder point,
    comes nearest to the model."""
    excess: float
    """The units on hand and on order beyond the maximum."""
    excess_value: float
    warnings: list[str]


@record
class PurchaseOrder:
    by: dict[str, str]
    """What its lines agree in, such as the vendor."""
    status: Literal["placed", "put_off", "blocked"]
    """`blocked` if its minimum cannot be met within the other limits."""
    lines: list[OrderLine]
    """Those above zero."""
    quantity: float
    value: float
    size: float
    """Of the lines' `storage`."""
    cost: float
    """What placing it costs, with the `order_cost` of its lines."""
    due: str | None
    """When its last line usually arrives."""


@record
class Concern:
    keys: dict[str, str]
    units: float
    money: float
    when: str | None
    """When the stock probably runs out, or the order was due."""


@record
class Purchases:
    date: str
    lines: list[OrderLine]
    """All that were decided, those of nothing too."""
    orders: list[PurchaseOrder]
    """Without `purchase_order` in the problem, all lines are one order."""
    shortages: list[Concern]
    """Expected until the order after this one can arrive, at the cost of a shortage. Each of the
    four lists has the most money first."""
    overstock: list[Concern]
    waste: list[Concern]
    """Expected of the stock and the orders, at the cost of waste."""
    overdue: list[Concern]
    warnings: list[str]
    """Those that are about no single line."""


@record
class PeriodOutlook:
    """In units, but for the spending and the stock's value."""

    date: str
    demand: Outlook
    orders: Outlook
    spending: Outlook
    """On the orders that are placed in this period, with what placing them costs."""
    stock: Outlook
    """At the end of the period."""
    stock_value: Outlook
    waste: Outlook
    shortage: Outlook
    """The demand that is not served in its own period."""


@record
class Totals:
    lines: int
    """Those above zero."""
    quantity: float
    value: float
    """At the lines' `cost`."""
    purchase_orders: int
    ordering_cost: float
    """What placing the orders and their lines costs."""
    proposed_quantity: float
    proposed_value: float
    changed: int
    """The lines that differ from the proposal."""
    flagged: int
    """The lines that break a term since a change."""
