"""Prescriptions as the columns of a table, which is how a planner takes them."""

from collections.abc import Sequence
from typing import Any

from pts_engine.deciding.prescription import Prescription

FIGURES = ("mean", "p10", "p90")


def sheet(
    decisions: Sequence[str], outcomes: Sequence[str], answers: Sequence[Prescription]
) -> list[tuple[str, list[Any]]]:
    """Each column's name and cells. `outcomes` are those whose outlook is shown."""
    columns: list[tuple[str, list[Any]]] = [
        (name, [each.decision[name] for each in answers]) for name in decisions
    ]
    for name in next((each.recourse for each in answers if each.recourse), {}):
        columns.append((name, [each.recourse and each.recourse[name] for each in answers]))
    for name in outcomes:
        outlooks = [(each.outcomes or {})[name] for each in answers]
        columns += [
            (f"{name}_{figure}", [getattr(o, figure) for o in outlooks]) for figure in FIGURES
        ]
    ordering = ["ordering"] * any(each.ordering for each in answers)
    for field in ("policy", *ordering, "expected_cost", "status"):
        columns.append((field, [getattr(each, field) for each in answers]))
    return [*columns, ("warnings", [" ".join(each.warnings) for each in answers])]
