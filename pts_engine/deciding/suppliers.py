"""What a line is told when its purchase order is not placed, or makes it far too large."""

from collections.abc import Iterator, Mapping

import numpy as np

from pts_engine.features.encoding import Warnings
from pts_engine.features.inputs import Notice
from pts_engine.features.reader import Request, add_notices
from pts_engine.inventory.purchasing import MIN_VALUE
from pts_engine.solving.solutions import Bought, Solutions
from pts_engine.support.arrays import places_by_value

BLOCKED = "within the other limits, or without more waste and holding than its sales are worth"
LONG_SURPLUS = 60
"""Periods. That is also the longest time for which an order is planned."""


def with_supplier_warnings(request: Request, solved: Solutions) -> Warnings:
    """The request's warnings, and those for lines that would have ordered on their own."""
    if (bought := solved.purchases) is None or request.rows.instances is None:
        return request.warnings
    warnings = {row: [*each] for row, each in request.warnings.items()}
    values = request.rows.values
    add_notices(warnings, _overbought(bought))
    for lines in places_by_value(request.rows.instances.within("supplier")):
        if solved.decisions[lines].any():
            continue
        by = request.suppliers[int(values["supplier"][lines[0]])]
        order = f"The purchase order of {described(by)}" if by else "The purchase order"
        if bought.blocked[lines[0]]:
            minimum = values[MIN_VALUE][lines[0]]
            said = f"cannot reach its minimum of {minimum:,.10g} {BLOCKED}"
        elif bought.unlimited[lines].any():
            said = "is put off, since the shared limits go to others that need them more"
        else:
            said = "is put off, since waiting costs less than placing it now"
        told = lines if bought.blocked[lines[0]] else lines[np.flatnonzero(bought.alone[lines])]
        add_notices(warnings, [Notice(told, f"{order} {said}.")])
    return warnings


def _overbought(bought: Bought) -> Iterator[Notice]:
    for line in np.flatnonzero((bought.expiring >= 1) | (bought.surplus > LONG_SURPLUS)).tolist():
        excess = (
            f"about {bought.expiring[line]:,.0f} that will expire"
            if bought.expiring[line] >= 1
            else f"over {LONG_SURPLUS} periods of demand"
        )
        said = f"To meet its purchase order's minimum, this line is raised by {excess}."
        yield Notice(np.array([line]), f"{said} Going without the order would cost more.")


def described(by: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {label!r}" for name, label in by.items())
