"""What a line is told when its purchase order is not placed."""

from collections.abc import Mapping

import numpy as np

from pts_engine.features.encoding import Warnings
from pts_engine.features.inputs import Notice
from pts_engine.features.reader import Request, add_notices
from pts_engine.solving.solutions import Solutions
from pts_engine.support.arrays import places_by_value


def with_supplier_warnings(request: Request, solved: Solutions) -> Warnings:
    """The request's warnings, and those for lines that would have ordered on their own."""
    if (bought := solved.purchases) is None or request.rows.instances is None:
        return request.warnings
    warnings = {row: [*each] for row, each in request.warnings.items()}
    values = request.rows.values
    for lines in places_by_value(request.rows.instances.within("supplier")):
        if solved.decisions[lines].any():
            continue
        by = request.suppliers[int(values["supplier"][lines[0]])]
        order = f"The purchase order of {described(by)}" if by else "The purchase order"
        if bought.blocked[lines[0]]:
            minimum = values["purchase_order.min_value"][lines[0]]
            said = f"cannot reach its minimum of {minimum:,.10g} within the other limits"
        elif bought.unlimited[lines].any():
            said = "is put off, since the shared limits go to others that need them more"
        else:
            said = "is put off, since waiting costs less than placing it now"
        told = lines if bought.blocked[lines[0]] else lines[np.flatnonzero(bought.alone[lines])]
        add_notices(warnings, [Notice(told, f"{order} {said}.")])
    return warnings


def described(by: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {label!r}" for name, label in by.items())
