from pathlib import PurePath
from typing import Annotated, Any

from fastapi import Query, Response

from pts_engine.errors import InputError
from pts_service.api.dependencies import CallerDep, ServicesDep
from pts_service.console import drafts
from pts_service.console.formats import indented
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render, see_other
from pts_service.console.setup.answers import LABELS, handle
from pts_service.console.setup.reading import Understanding, understand
from pts_service.names import ModelName
from pts_service.registry.descriptions import Version
from pts_service.services import Services

router = page_router("/console/train")

Like = Annotated[ModelName | None, Query()]
"""A model whose latest version fills in the form."""
Title = Annotated[str | None, Query(max_length=200)]


@router.get("")
def upload_page() -> Response:
    return render("upload", form=Form())


@router.post("")
def upload(form: Submitted, services: ServicesDep, like: Like = None) -> Response:
    if (content := form.file()) is None:
        return render("upload", 422, form=form, error="Choose a file.")
    name = None if like else PurePath(form.file_name()).name.partition(".")[0][:100]
    second = form.file("second")
    return see_other(
        "/console/train",
        drafts.keep(services, content),
        second=None if second is None else drafts.keep(services, second),
        name=name,
        like=like,
    )


@router.get("/{draft}")
def setup_page(
    draft: drafts.DraftInPath,
    services: ServicesDep,
    like: Like = None,
    name: Title = None,
    second: Title = None,
) -> Response:
    found = _understand(services, draft, Form({"name": name or "", "kept": second or ""}))
    if like:
        latest = services.models.version(like, max(services.models.model(like).versions))
        found = _understand(services, draft, found.form | _fields_like(latest))
    return _page(found)


@router.post("/{draft}")
def train(
    draft: drafts.DraftInPath, form: Submitted, services: ServicesDep, caller: CallerDep
) -> Response:
    second = form.file("second")
    kept = form["kept"] * (not form["drop"]) if second is None else drafts.keep(services, second)
    found = _understand(services, draft, form | {"kept": kept}, form["action"] == "train")
    if found.job:
        try:
            return see_other("/console/jobs", services.lifecycle.queue(*found.job, caller).id)
        except InputError as error:
            found.error = str(error)
    return _page(found)


def _understand(services: Services, draft: str, form: Form, train: bool = False) -> Understanding:
    second = drafts.fetch(services, form["kept"]) if form["kept"] else None
    return services.readers.run(understand, form, drafts.fetch(services, draft), second, train)


def _page(found: Understanding) -> Response:
    def of_type(*types: str) -> list[tuple[str, str]]:
        return [(handle(name), name) for name, type in found.columns.items() if type in types]

    outcome: dict[str, Any] = {"error": found.error} if found.error else {}
    sources = of_type("number") + [(handle(name), name) for name in found.item_columns]
    return render(
        "setup", 422 if found.error else 200, found=found, form=found.form, of_type=of_type,
        sources=sources, LABELS=LABELS, **outcome,
    )  # fmt: skip


def _fields_like(version: Version) -> dict[str, str | list[str]]:
    """The same problem, so that a backtest can compare the two versions."""
    series = version.series
    named = {
        "outcomes": version.outcomes,
        "covariates": [each.name for each in version.covariates if each.role == "covariate"],
        "time_column": [version.time_column] if version.time_column else [],
        "keys": series.keys if series else [],
        "sold_out": [series.sold_out] if series and series.sold_out else [],
    }
    fields: dict[str, str | list[str]] = {
        n: list(map(handle, columns)) for n, columns in named.items()
    }
    for name in ("period", "horizon", "repeated", "absent"):
        fields[name] = str(getattr(series, name, None) or "")
    stated = {"name": version.name, "kind": "json", "problem": indented(version.problem)}
    return (
        fields
        | stated
        | {"series": "on" * bool(series), "holidays": version.settings.get("holidays") or ""}
    )
