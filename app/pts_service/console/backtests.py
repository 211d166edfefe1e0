"""Backtests a version on an uploaded file."""

from typing import Any

from fastapi import Response
from pydantic import TypeAdapter

from pts_engine.errors import InputError
from pts_engine.support.specification import parse
from pts_service.api.dependencies import NameInPath, ServicesDep, VersionInPath
from pts_service.api.insight import EvaluateRequest, evaluate
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render
from pts_service.names import CHAMPION
from pts_service.services import Services

router = page_router("/console/models/{name}/versions/{version}/backtest")

_REQUEST = TypeAdapter(EvaluateRequest)


@router.get("")
def backtest_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    champion = services.models.model(name).aliases.get(CHAMPION, "")
    return _page(services, name, version, Form({"against": str(champion)}))


@router.post("")
def backtest(
    name: NameInPath, version: VersionInPath, form: Submitted, services: ServicesDep
) -> Response:
    try:
        # The model may know the spelling of a column that the file alone leaves open.
        dataset = form.upload(services, lenient=True)
        body = {"data": {"dataset": dataset.id}, "against": form["against"] or None}
        evaluation = evaluate(name, version, parse(_REQUEST, body), services)
    except InputError as error:
        return _page(services, name, version, form, 422, error=error)
    return _page(services, name, version, form, evaluation=evaluation)


def _page(
    services: Services, name: str, version: str, form: Form, status: int = 200, **outcome: Any
) -> Response:
    found, model = services.models.version(name, version), services.models.model(name)
    return render("backtest", status, version=found, model=model, form=form, **outcome)
