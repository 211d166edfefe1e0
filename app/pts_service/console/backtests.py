"""Backtests a version on an uploaded file."""

from typing import Any

from fastapi import Response

from pts_engine.errors import InputError
from pts_service.api.dependencies import CallerDep, NameInPath, ServicesDep, VersionInPath
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render, see_other
from pts_service.jobs.spec import own_rule
from pts_service.names import CHAMPION
from pts_service.services import Services

router = page_router("/console/models/{name}/versions/{version}/backtest")


@router.get("")
def backtest_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    champion = services.models.model(name).aliases.get(CHAMPION, "")
    return _page(services, name, version, Form({"against": str(champion)}))


@router.post("")
def backtest(
    name: NameInPath,
    version: VersionInPath,
    form: Submitted,
    services: ServicesDep,
    caller: CallerDep,
) -> Response:
    """It runs as a job, so that its result can be found again."""
    decisions = enumerate(services.models.version(name, version).decisions)
    columns = {each: column for at, each in decisions if (column := form[f"decided-{at}"].strip())}
    try:
        if (table := form.table(services)) is None:
            raise InputError("Choose a file.")
        rule = own_rule(form["min"].strip(), form["max"].strip())
        against = None if columns or rule else form["against"] or None
        spec = services.backtest_spec(name, version, against, columns or None, rule)
    except InputError as error:
        return _page(services, name, version, form, 422, error=error)
    return see_other("/console/jobs", services.jobs.submit(spec, table, [], str(caller)).id)


def _page(
    services: Services, name: str, version: str, form: Form, status: int = 200, **outcome: Any
) -> Response:
    found, model = services.models.version(name, version), services.models.model(name)
    earlier = services.jobs.backtests(name, found.version)
    return render(
        "backtest", status, version=found, model=model, form=form, earlier=earlier, **outcome
    )
