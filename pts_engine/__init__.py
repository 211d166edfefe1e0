"""Prescribe-then-Select as a library. The names in `__all__` are its whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pts_engine.errors import (
        ArtifactError,
        InfeasibleError,
        InputError,
        PrescribeError,
        SolverError,
    )
    from pts_engine.generators.paper import example_problem, generate
    from pts_engine.model import MetaPolicy, Prescription
    from pts_engine.policies.conformance import check_policy
    from pts_engine.policies.protocol import History
    from pts_engine.problems.export import export_problem
    from pts_engine.scenarios import Scenarios
    from pts_engine.storage.packing import storable
    from pts_engine.tables.reading import read_table
    from pts_engine.training.trainer import train

__all__ = [
    "ArtifactError",
    "History",
    "InfeasibleError",
    "InputError",
    "MetaPolicy",
    "PrescribeError",
    "Prescription",
    "Scenarios",
    "SolverError",
    "check_policy",
    "example_problem",
    "export_problem",
    "generate",
    "read_table",
    "storable",
    "train",
]

# Loaded on first use, so that a serving process pays for neither pandas nor the trainers.
_HOMES = {
    "errors": ("ArtifactError", "InfeasibleError", "InputError", "PrescribeError", "SolverError"),
    "generators.paper": ("example_problem", "generate"),
    "model": ("MetaPolicy", "Prescription"),
    "storage.packing": ("storable",),
    "policies.conformance": ("check_policy",),
    "policies.protocol": ("History",),
    "problems.export": ("export_problem",),
    "scenarios": ("Scenarios",),
    "tables.reading": ("read_table",),
    "training.trainer": ("train",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
