"""The planner's day: the latest sales and today's stock in, and the next orders out."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query, Response

from pts_engine import MetaPolicy, Prescription
from pts_engine.errors import InputError, SolverError
from pts_engine.hosting.deciding import Hosted
from pts_engine.hosting.forms import Matcher
from pts_service.api.dependencies import CallerDep, NameInPath, Offset, ServicesDep, VersionInPath
from pts_service.api.downloads import sheet_response
from pts_service.console import charts
from pts_service.console.drafts import DraftInPath
from pts_service.console.forms import Form, Submitted
from pts_service.console.pages import page_router, render, see_other
from pts_service.console.plans import Plan, make_plan
from pts_service.errors import ConflictError, NotFoundError
from pts_service.prescribing import Question
from pts_service.registry.descriptions import Version
from pts_service.services import Services

router = page_router("/console/models/{name}")

LINES, PERIODS_SHOWN = 50, 60
"""A page stays light for a whole chain, and a line's chart shows some eight weeks of days."""


@router.get("/versions/{version}/plan")
def plan_form(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Response:
    return _form_page(services, services.models.version(name, version), Form())


@router.post("/versions/{version}/plan")
def plan(
    name: NameInPath,
    version: VersionInPath,
    form: Submitted,
    services: ServicesDep,
    caller: CallerDep,
) -> Response:
    found = services.models.version(name, version)
    try:
        made = make_plan(
            services, found, form.table(services, "sales"), form.table(services, "today"), caller
        )
    except (InputError, SolverError) as error:
        return _form_page(services, found, form, 422, error=error)
    return see_other("/console/models", name, "plans", made.keep(services))


@router.get("/plans/{draft}")
def plan_page(
    name: NameInPath,
    draft: DraftInPath,
    services: ServicesDep,
    find: Annotated[str, Query(max_length=200)] = "",
    sort: Annotated[int | None, Query(ge=0)] = None,
    falling: bool = False,
    offset: Offset = 0,
) -> Response:
    found = Plan.fetch(services, name, draft)
    places = found.places(find, sort, falling)
    return render(
        "orders",
        version=services.models.version(name, found.version),
        plan=found,
        draft=draft,
        recorded=services.decisions.has_key(name, _key(draft)),
        view={"find": find or None, "sort": sort, "falling": "true" if falling else None},
        page={
            "items": places[offset : offset + LINES],
            "total": len(places),
            "limit": LINES,
            "offset": offset,
        },
    )


@router.get("/plans/{draft}/orders.{format}")
def download(
    name: NameInPath, draft: DraftInPath, format: Literal["csv", "xlsx"], services: ServicesDep
) -> Response:
    return sheet_response(Plan.fetch(services, name, draft).download, format, f"{name}-orders")


@router.post("/plans/{draft}/record")
def record(
    name: NameInPath, draft: DraftInPath, services: ServicesDep, caller: CallerDep
) -> Response:
    found = Plan.fetch(services, name, draft)
    if not services.decisions.has_key(name, _key(draft)):
        _require_current(services, found)
        question = Question(model=name, version=found.version, record=True)
        services.prescriber.decide(question, found.rows, caller=caller, idempotency_key=_key(draft))
    return see_other("/console/models", name, "plans", draft)


@router.get("/plans/{draft}/lines/{line}")
def line_page(
    name: NameInPath, draft: DraftInPath, line: Annotated[int, Path(ge=0)], services: ServicesDep
) -> Response:
    found = Plan.fetch(services, name, draft)
    if line >= len(found.rows):
        raise NotFoundError(f"The plan has only {len(found.rows):,} lines.")
    model = services.prescriber.current(name, found.version)
    group = _group_of(model, found.rows, line)
    answer = services.prescriber.explain(
        name, found.version, [found.rows[at] for at in group], group.index(line)
    )
    decided = found.download[line + 1][found.labels : found.labels + len(answer.decision)]
    now = Hosted(model).rounded_decisions([found.rows[line]], [answer], {})
    return render(
        "line",
        version=services.models.version(name, found.version),
        draft=draft,
        title=" / ".join(map(str, found.lines[line][: found.labels])),
        answer=answer,
        outdated=decided != [cell for (cell,) in now],
        plots=_plots(model, found.rows[line], answer) if model.series else {},
    )


def _form_page(
    services: Services, version: Version, form: Form, status: int = 200, **outcome: Any
) -> Response:
    model = services.prescriber.current(version.name, version.version)
    stock = [each.column for each in model.problem.tied_parameters().values() if each.stock]
    upcoming = Hosted(model).upcoming()
    return render(
        "plan", status, version=version, form=form, upcoming=upcoming, stock=stock, **outcome
    )


def _key(draft: str) -> str:
    return f"plan {draft}"


def _require_current(services: Services, plan: Plan) -> None:
    if services.actuals.revision(plan.model) != plan.revision:
        raise ConflictError(
            "The sales or the stored tables have changed since this plan was made. Make it again."
        )


def _group_of(model: MetaPolicy, rows: list[dict[str, Any]], line: int) -> list[int]:
    """The lines that share a limit with this one."""
    if not model.problem.shares_limits:
        return [line]
    find = Matcher(model.label_columns).find
    names = [*map(find, model.problem.sharing_keys), model.label_columns[-1]]
    group = [rows[line][str(name)] for name in names]
    return [at for at, row in enumerate(rows) if [row[str(name)] for name in names] == group]


def _plots(model: MetaPolicy, row: dict[str, Any], answer: Prescription) -> dict[str, Any]:
    stock = answer.explanation.stock if answer.explanation else None
    coming = {
        n: stock.demand if stock else [outlook] for n, outlook in (answer.outcomes or {}).items()
    }
    past = Hosted(model).timeline(row, PERIODS_SHOWN, max(map(len, coming.values())))
    arrival = Hosted(model).lead_time(row)
    return {
        name: charts.sales(
            past.periods,
            past.sales[name],
            past.sold_out,
            outlooks,
            answer.decision.get(name),
            arrival,
        )
        for name, outlooks in coming.items()
    }
