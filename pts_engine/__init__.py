"""Prescribe-then-Select as a library. The names in `__all__` are its whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pts_engine.buying.order_files import write_orders
    from pts_engine.buying.projection import Projection
    from pts_engine.buying.results import (
        Concern,
        OrderLine,
        PeriodOutlook,
        PurchaseOrder,
        Purchases,
    )
    from pts_engine.datasets.folder import Folder
    from pts_engine.datasets.query import Query
    from pts_engine.deciding.outlook import Outlook
    from pts_engine.deciding.prescription import Explanation, Prescription
    from pts_engine.errors import (
        ArtifactError,
        InfeasibleError,
        InputError,
        PrescribeError,
        SolverError,
    )
    from pts_engine.evaluation.backtest import Backtest
    from pts_engine.evaluation.report import Report
    from pts_engine.explaining.trees import Trees
    from pts_engine.features.covariates import CovariateSchema
    from pts_engine.features.series.settings import Series
    from pts_engine.generators.examples import example_problem, generate
    from pts_engine.method import Method
    from pts_engine.model import MetaPolicy
    from pts_engine.policies.conformance import check_policy
    from pts_engine.policies.protocol import FittedPolicy, History, Policy
    from pts_engine.problems import Problem
    from pts_engine.problems.export import export_problem
    from pts_engine.scenarios import Scenarios
    from pts_engine.storage.packing import storable
    from pts_engine.support.parallel import Progress
    from pts_engine.tables.options import ReadOptions
    from pts_engine.tables.reading import read_table
    from pts_engine.tables.table import Table
    from pts_engine.training.trainer import train

    __version__: str

__all__ = [
    "ArtifactError",
    "Backtest",
    "Concern",
    "CovariateSchema",
    "Explanation",
    "FittedPolicy",
    "Folder",
    "History",
    "InfeasibleError",
    "InputError",
    "MetaPolicy",
    "Method",
    "OrderLine",
    "Outlook",
    "PeriodOutlook",
    "Policy",
    "PrescribeError",
    "Prescription",
    "Problem",
    "Progress",
    "Projection",
    "PurchaseOrder",
    "Purchases",
    "Query",
    "ReadOptions",
    "Report",
    "Scenarios",
    "Series",
    "SolverError",
    "Table",
    "Trees",
    "__version__",
    "check_policy",
    "example_problem",
    "export_problem",
    "generate",
    "read_table",
    "storable",
    "train",
    "write_orders",
]

# Loaded on first use, so that a serving process pays for neither pandas nor the trainers.
_HOMES = {
    "buying.order_files": ("write_orders",),
    "buying.projection": ("Projection",),
    "buying.results": ("Concern", "OrderLine", "PeriodOutlook", "PurchaseOrder", "Purchases"),
    "datasets.folder": ("Folder",),
    "datasets.query": ("Query",),
    "errors": ("ArtifactError", "InfeasibleError", "InputError", "PrescribeError", "SolverError"),
    "evaluation.backtest": ("Backtest",),
    "evaluation.report": ("Report",),
    "deciding.prescription": ("Explanation", "Prescription"),
    "explaining.trees": ("Trees",),
    "features.covariates": ("CovariateSchema",),
    "deciding.outlook": ("Outlook",),
    "features.series.settings": ("Series",),
    "generators.examples": ("example_problem", "generate"),
    "method": ("Method",),
    "model": ("MetaPolicy",),
    "policies.conformance": ("check_policy",),
    "policies.protocol": ("FittedPolicy", "History", "Policy"),
    "problems": ("Problem",),
    "problems.export": ("export_problem",),
    "scenarios": ("Scenarios",),
    "storage.packing": ("storable",),
    "support.parallel": ("Progress",),
    "tables.options": ("ReadOptions",),
    "tables.reading": ("read_table",),
    "tables.table": ("Table",),
    "training.trainer": ("train",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("prescribe-then-select")
    if name == "storable":
        # The built-in classes claim their tags on import, and must do so before a user's can.
        import_module(f"{__name__}.model")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
