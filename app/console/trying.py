"""The try-it form: one context in, and its decision, explanation and curl line out."""

from datetime import timedelta
from typing import Any

from fastapi import Request, Response
from pydantic import TypeAdapter

from app.api.dependencies import NameInPath, VersionInPath, Wired
from app.api.prescribe import PrescribeRequest
from app.console.formats import cell
from app.console.forms import Form, Submitted
from app.console.pages import page_router, render
from app.curl import curl_line
from app.registry.descriptions import Version
from app.services import Services
from pts_engine import MetaPolicy
from pts_engine.errors import InputError, SolverError
from pts_engine.specification import parse
from pts_engine.tables.columns import CLOCK
from pts_engine.tables.covariates import EPOCH, YEAR
from pts_engine.tables.numerals import PERCENT

router = page_router("/console/models/{name}/versions/{version}/try")

_REQUEST = TypeAdapter(PrescribeRequest)
_UNITS = {PERCENT: " (0.3 is 30%)", CLOCK: " (8.5 is 08:30)"}


@router.get("")
def try_page(name: NameInPath, version: VersionInPath, services: Wired) -> Response:
    found = services.models.version(name, version)
    example = _example(services.cache.get(name, found.version).model)
    fields = {f"covariate-{at}": example.get(c.name, "") for at, c in enumerate(found.covariates)}
    fields |= {f"parameter-{at}": cell(value) for at, value in enumerate(found.parameters.values())}
    return _page(services, found, Form(fields))


@router.post("")
def try_it(
    name: NameInPath, version: VersionInPath, form: Submitted, request: Request, services: Wired
) -> Response:
    found = services.models.version(name, version)
    try:
        body = _body(form, found)
        question = parse(_REQUEST, body)
        model = services.cache.get(name, found.version).model
        answer = model.prescribe(question.covariates, **question.options)
    except (InputError, SolverError) as error:
        return _page(services, found, form, 422, error=error)
    curl = curl_line(f"{request.base_url}prescribe", body, bool(services.settings.api_keys))
    return _page(services, found, form, answer=answer, curl=curl)


def _page(
    services: Services, version: Version, form: Form, status: int = 200, **outcome: Any
) -> Response:
    covariates = services.cache.get(version.name, version.version).model.fitted.encoder.covariates
    return render(
        "try",
        status,
        version=version,
        hourly={each.column.name for each in covariates if each.hourly},
        units={each.column.name: _UNITS.get(each.column.unit, "") for each in covariates},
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
    optional = {"parameters": parameters, "policy": form["policy"]}
    return {
        "model": version.name,
        "version": version.version,
        "covariates": covariates,
        **{field: value for field, value in optional.items() if value},
        "explain": True,
    }


def _example(model: MetaPolicy) -> dict[str, str]:
    """A training row as the form's fields, so that the form works as it comes."""
    example, row = {}, iter(model.fitted.examples[-1].tolist())
    for covariate in model.fitted.encoder.covariates:
        name = covariate.column.name
        for feature, value in zip(covariate.features, row, strict=False):
            if feature.part == "value":
                example[name] = cell(bool(value) if covariate.column.type == "boolean" else value)
            elif feature.part == "level" and value:
                example[name] = str(feature.level)
            elif feature.part == "time":
                time = EPOCH + value * YEAR + timedelta(seconds=30)
                example[name] = f"{time:%Y-%m-%dT%H:%M}" if covariate.hourly else f"{time:%Y-%m-%d}"
    return example
