"""Purchase orders and what needs a look, as text for people."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pts_service.cli.output import print_table
from pts_service.cli.shared import warn

if TYPE_CHECKING:
    from pts_engine import Concern, Purchases


def print_purchases(purchases: "Purchases", files: Sequence[Path] | None, top: int) -> None:
    orders = purchases.orders
    placed = [each for each in orders if each.status == "placed"]
    value, charges = sum(each.value for each in placed), sum(each.cost for each in placed)
    print(
        f"Purchase orders for {purchases.date}: {len(placed):,} of {len(orders):,} placed, "
        f"worth {value:,.2f}" + (f", and {charges:,.2f} to place them." if charges else ".")
    )
    if orders:
        by = list(orders[0].by)
        rows = (
            [
                *each.by.values(),
                each.status.replace("_", " "),
                f"{len(each.lines):,}",
                f"{each.value:,.2f}",
                each.due or "-",
            ]
            for each in orders
        )
        print_table([*by, "status", "lines", "value", "due"], rows, len(by) + 1)
    _print_concerns("Coming shortages", purchases.shortages, "runs out", top)
    _print_concerns("Overstock", purchases.overstock, "runs out", top)
    _print_concerns("Coming waste", purchases.waste, "when", top)
    _print_concerns("Overdue orders", purchases.overdue, "was due", top)
    if files is not None:
        print("\nFiles to send:" if files else "\nNo files to send.", *files, sep="\n")


def warn_of_lines(purchases: "Purchases", top: int) -> None:
    """Each warning once, with the first line that has it."""
    lines: dict[str, list[Mapping[str, str]]] = {}
    for line in purchases.lines:
        for warning in line.warnings:
            lines.setdefault(warning, []).append(line.keys)
    for warning, (first, *others) in list(lines.items())[:top]:
        named = ", ".join(first.values()) + (f" and {len(others):,} more" if others else "")
        warn(f"{named}: {warning}" if named else warning)
    if len(lines) > top:
        warn(f"The lines have {len(lines) - top:,} more warnings. Raise --top, or use --by-line.")


def _print_concerns(title: str, concerns: Sequence["Concern"], when: str, top: int) -> None:
    from pts_engine.hosting.forms import amount

    if not concerns:
        print(f"\n{title}: none.")
        return
    cut = f" The first {top:,}:" if len(concerns) > top else ""
    print(f"\n{title}: {len(concerns):,}, worth {sum(each.money for each in concerns):,.2f}.{cut}")
    keys, dated = list(concerns[0].keys), any(each.when for each in concerns)
    rows = (
        [*each.keys.values(), amount(each.units), f"{each.money:,.2f}", *[each.when or "-"] * dated]
        for each in concerns[:top]
    )
    print_table([*keys, "units", "money", *[when] * dated], rows, len(keys))
