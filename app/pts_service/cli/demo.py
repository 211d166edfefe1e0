"""The demo models that `pts serve --demo` starts with."""

from typing import TYPE_CHECKING, Any

from pts_service.cli.train import train_and_register
from pts_service.errors import NotFoundError

if TYPE_CHECKING:
    from pts_service.services import Services

ROWS = {"newsvendor": 1000, "shipment": 1000, "chain": 6000}
CONTEXT = {
    "day_of_week": 4,
    "day_of_month": 12,
    "month": 6,
    "day_of_year": 163,
    "is_weekend": 0,
    "is_holiday": 0,
}
REQUEST = {"model": "newsvendor", "covariates": CONTEXT}


def train_demo_models(services: "Services") -> None:
    """Train the paper's two problems and a chain on generated data, unless they are registered."""
    for name, rows in ROWS.items():
        try:
            services.models.model(name)
        except NotFoundError:
            print(
                f"Training the demo model {name}. The first time, this also compiles.", flush=True
            )
            from pts_engine import example_problem, generate
            from pts_engine.hosting.tables import as_table
            from pts_engine.hosting.training import chain

            spec: dict[str, Any] = {"name": name, "problem": example_problem(name)}
            if name == "chain":
                spec |= {"series": chain.SERIES, "covariates": chain.COVARIATES}
            train_and_register(services, spec, as_table(generate(name, rows)))
