"""What the recorded decisions earned, with the alerts, and retraining."""

from typing import Any

from fastapi import Response

from pts_engine.errors import InputError
from pts_service.api.dependencies import CallerDep, NameInPath, ServicesDep, VersionInPath
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render, see_other
from pts_service.console.plans import take_in
from pts_service.services import Services

router = page_router("/console/models/{name}")


@router.get("/versions/{version}/results")
def results_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    return _page(services, name, version, Form())


@router.post("/versions/{version}/results")
def add_actuals(
    name: NameInPath,
    version: VersionInPath,
    form: Submitted,
    services: ServicesDep,
    caller: CallerDep,
) -> Response:
    try:
        if (table := form.table(services)) is None:
            raise InputError("Choose a file.")
        notes = take_in(services, services.models.version(name, version), table, caller)
    except InputError as error:
        return _page(services, name, version, form, 422, error=error)
    return _page(services, name, version, form, notes=notes)


@router.post("/retrain")
def retrain(
    name: NameInPath, form: Submitted, services: ServicesDep, caller: CallerDep
) -> Response:
    job = services.lifecycle.retrain(name, True if form["always"] else "if_better", None, caller)
    return see_other("/console/jobs", job.id)


def _page(
    services: Services, name: str, version: str, form: Form, status: int = 200, **outcome: Any
) -> Response:
    found, performance = services.models.version(name, version), services.performance(name)
    return render("results", status, version=found, performance=performance, form=form, **outcome)
