"""The try-it form: one context in, and its decision, explanation and curl line out."""

from typing import Any

from fastapi import Response
from pydantic import TypeAdapter

from pts_engine.errors import InputError, SolverError
from pts_engine.hosting.forms import CLOCK, PERCENT, parse
from pts_service.api.dependencies import NameInPath, ServicesDep, VersionInPath
from pts_service.api.prescribe import PrescribeRequest
from pts_service.api.proxies import public_address
from pts_service.console.formats import cell
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render
from pts_service.curl import curl_line
from pts_service.registry.descriptions import Version
from pts_service.services import Services

router = page_router("/console/models/{name}/versions/{version}/try")

_REQUEST = TypeAdapter(PrescribeRequest)
_UNITS = {PERCENT: " (0.3 is 30%)", CLOCK: " (8.5 is 08:30)"}


@router.get("")
def try_page(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    found = services.models.version(name, version)
    example = services.cache.get(name, found.version).model.example()
    fields = {f"covariate-{at}": cell(example[c.name]) for at, c in enumerate(found.covariates)}
    fields |= {f"parameter-{at}": cell(value) for at, value in enumerate(found.parameters.values())}
    return _page(services, found, Form(fields))


@router.post("")
def try_it(
    name: NameInPath, version: VersionInPath, form: Submitted, services: ServicesDep
) -> Response:
    found = services.models.version(name, version)
    try:
        body = _body(form, found)
        question = parse(_REQUEST, body)
        (answer,) = services.prescriber.decide(question, [question.covariates]).prescriptions
    except (InputError, SolverError) as error:
        return _page(services, found, form, 422, error=error)
    curl = curl_line(public_address().url("/prescribe"), body, bool(services.settings.api_keys))
    return _page(services, found, form, answer=answer, curl=curl)


def _page(
    services: Services, version: Version, form: Form, status: int = 200, **outcome: Any
) -> Response:
    covariates = services.cache.get(version.name, version.version).model.covariates
    return render(
        "try",
        status,
        version=version,
        hourly={each.name for each in covariates if each.hourly},
        units={each.name: _UNITS.get(each.unit, "") for each in covariates},
        form=form,
        **outcome,
    )


def _body(form: Form, version: Version) -> dict[str, Any]:
    """The request to /prescribe that the form stands for."""
    covariates: dict[str, Any] = {}
    for at, covariate in enumerate(version.covariates):
        text = form[f"covariate-{at}"]
        if covariate.type == "number":
            covariates[covariate.name] = form.number(f"covariate-{at}", repr(covariate.name))
        elif covariate.type == "boolean":
            covariates[covariate.name] = {"yes": True, "no": False}.get(text)
        else:
            covariates[covariate.name] = text or None
    parameters = {
        name: value
        for at, (name, default) in enumerate(version.parameters.items())
        if (value := form.number(f"parameter-{at}", repr(name))) not in (None, default)
    }
    optional = {"parameters": parameters, "policy": form["policy"], "ordering": form["ordering"]}
    return {
        "model": version.name,
        "version": version.version,
        "covariates": covariates,
        **{field: value for field, value in optional.items() if value},
        "explain": True,
    }
