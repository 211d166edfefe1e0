"""From a file to a training job: upload it, see how it was read, state the problem."""

from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import TypeAdapter

from pts_engine.errors import InputError
from pts_engine.problems.newsvendor import Item
from pts_engine.support.specification import parse, read_json
from pts_service.api.dependencies import CallerDep, IdInPath, ServicesDep
from pts_service.console.formats import indented
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render, see_other
from pts_service.jobs.data import Data
from pts_service.jobs.spec import TrainingSpec
from pts_service.names import ModelName
from pts_service.registry.datasets import Dataset
from pts_service.registry.descriptions import Version
from pts_service.services import Services

router = page_router("/console/train")

PREVIEW_ROWS = 5

Like = Annotated[ModelName | None, Query()]
"""A model whose latest version fills in the form."""

_ITEM, _SPEC = TypeAdapter(Item), TypeAdapter(TrainingSpec)


@router.get("")
def upload_page() -> Response:
    return render("upload", form=Form())


@router.post("")
def upload(form: Submitted, services: ServicesDep, like: Like = None) -> Response:
    try:
        dataset = form.upload(services, lenient=bool(form["lenient"]))
    except InputError as error:
        return render("upload", 422, form=form, error=error)
    return see_other("/console/train", dataset.id, like=like)


@router.get("/{id}")
def setup_page(id: IdInPath, services: ServicesDep, like: Like = None) -> Response:
    dataset = services.datasets.get(id)
    if like:
        latest = services.models.version(like, max(services.models.model(like).versions))
        return _page(services, dataset, _form_like(latest, dataset), like=like)
    dates = [str(at) for at, column in enumerate(dataset.columns) if column.type == "date"]
    return _page(services, dataset, Form({"time_column": dates[0]} if len(dates) == 1 else {}))


@router.post("/{id}")
def train(id: IdInPath, form: Submitted, services: ServicesDep, caller: CallerDep) -> Response:
    dataset = services.datasets.get(id)
    try:
        job = services.submit(_spec(form, dataset), Data(dataset=id), caller)
    except InputError as error:
        return _page(services, dataset, form, 422, error=error)
    return see_other("/console/jobs", job.id)


def _page(
    services: Services, dataset: Dataset, form: Form, status: int = 200, **outcome: Any
) -> Response:
    rows = services.intake.rows(dataset.id, PREVIEW_ROWS, 0).items
    columns = enumerate(dataset.columns)
    times = [(at, column.name) for at, column in columns if column.type in ("date", "number")]
    return render("setup", status, dataset=dataset, rows=rows, times=times, form=form, **outcome)


def _form_like(version: Version, dataset: Dataset) -> Form:
    """The same problem, so that a backtest can compare the two versions."""
    fields = {"name": version.name, "kind": "json", "problem": indented(version.problem)}
    roles = {covariate.name: "covariate" for covariate in version.covariates}
    roles |= dict.fromkeys(version.outcomes, "outcome")
    for at, column in enumerate(dataset.columns):
        fields[f"role-{at}"] = roles.get(column.name, "ignored")
        if column.name == version.time_column:
            fields["time_column"] = str(at)
    return Form(fields)


def _spec(form: Form, dataset: Dataset) -> TrainingSpec:
    """Fields name a column by its position, since a browser may alter the text of a name."""
    columns = {str(at): column.name for at, column in enumerate(dataset.columns)}

    def with_role(role: str) -> dict[str, str]:
        return {at: name for at, name in columns.items() if form[f"role-{at}"] == role}

    covariates = list(with_role("covariate").values())
    if form["kind"] == "json":
        problem = read_json(form["problem"], "The problem")
    else:
        problem = _newsvendor(form, with_role("outcome"))
    method = read_json(form["method"].strip() or "{}", "The method")
    dates = [each for each in dataset.columns if each.type == "date" and each.name in covariates]
    if len(dates) == 1 and not form["time_column"] and isinstance(method, dict):
        method = {"forward": False} | method  # Or the date would be the time column all the same.
    spec = {
        "name": form["name"].strip(),
        "problem": problem,
        # A pasted problem names its own outcomes, so there they need not be marked.
        "covariates": covariates if len(covariates) < len(columns) else None,
        "time_column": columns.get(form["time_column"]),
        "method": method,
        "promote": bool(form["promote"]),
    }
    return parse(_SPEC, spec)


def _newsvendor(form: Form, outcomes: dict[str, str]) -> dict[str, Any]:
    if not outcomes:
        raise InputError("Mark at least one column as an outcome: the demand for an item.")
    return {
        "kind": "newsvendor",
        "items": [_item(form, at, name) for at, name in outcomes.items()],
        "capacity": form.number("capacity", "The capacity"),
        "budget": form.number("budget", "The budget"),
        "integer": bool(form["integer"]),
    }


def _item(form: Form, at: str, name: str) -> Item:
    try:
        figures = {
            field: value
            for field in ("price", "cost", "salvage", "storage")
            if (value := form.number(f"{field}-{at}", field)) is not None
        }
        if not figures.keys() >= {"price", "cost"}:
            raise InputError("give it a price and a cost.")
        return parse(_ITEM, {"outcome": name, **figures})
    except InputError as error:
        raise InputError(f"The outcome {name!r}: {error}") from None
