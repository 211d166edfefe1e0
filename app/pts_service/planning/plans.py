"""Makes a plan from a model's stored tables, changes its lines, approves it and projects it."""

from functools import lru_cache
from typing import Annotated

from pydantic import Field, StrictInt, StrictStr

from pts_engine import MetaPolicy, PeriodOutlook
from pts_engine.errors import InputError
from pts_engine.hosting import plans as engine
from pts_engine.hosting.deciding import Holdings, Hosted
from pts_engine.hosting.forms import Amount, Name, Number, Specification
from pts_engine.hosting.monitoring import ScoringSpec
from pts_engine.hosting.plans import Amended, Entry, Inputs, Proposal, stamp
from pts_service.errors import NotFoundError
from pts_service.jobs.data import Data, Row
from pts_service.jobs.intake import Intake
from pts_service.names import VersionReference
from pts_service.planning.lines import Line, line_of
from pts_service.planning.recent import Recent
from pts_service.planning.tables import open_orders
from pts_service.prescribing import Prescriber
from pts_service.registry.decisions import Batch
from pts_service.registry.models import ModelRegistry
from pts_service.registry.plans import Approval, Change, Changes, Day, Plan, PlanStore
from pts_service.registry.tables import now

PROPOSALS_KEPT = 4
"""In memory. One of 10,000 lines takes some 25 MB, and a tenth of a second to read."""


class PlanRequest(Specification):
    date: StrictStr | StrictInt | None = None
    """By default, the first period with no known sales."""
    covariates: list[Row] | Data | None = None
    """Each row holds for the lines that have its keys, or for all if it has none. With another
    time than the plan's, it is for that period. Any others are as usual."""
    parameters: dict[Name, Number] | None = None
    version: VersionReference | None = None
    """By default, the champion."""


class LineChange(Specification):
    quantity: Amount
    reason: Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")] | None = None
    revision: StrictInt | None = None
    """The line's or the plan's, as you last saw it. 409 if the line has changed since."""


class Planner:
    def __init__(
        self,
        models: ModelRegistry,
        prescriber: Prescriber,
        intake: Intake,
        recent: Recent,
        store: PlanStore,
    ) -> None:
        self._models, self._prescriber, self._intake = models, prescriber, intake
        self._recent, self._store = recent, store
        self._proposal = lru_cache(PROPOSALS_KEPT)(
            lambda id: Proposal(**store.content(id, "proposal")[1])
        )

    def make(self, name: str, asked: PlanRequest, by: str) -> Plan:
        version = self._models.version(
            name, asked.version or self._models.model(name).serving
        ).version
        while True:
            model, revision = self._prescriber.known(name, version)
            period = engine.planned_period(model, asked.date)
            start = stamp(Hosted(model).period_text(period))
            if (day := self._store.day(name, start, stamp)).revision == revision:
                break
        inputs, warnings = self._inputs(name, version, model, period, day, asked)
        proposal, entries = engine.propose(model, inputs, now())
        description = {
            "date": proposal.date,
            "totals": vars(Amended(proposal, {}).totals),
            "warnings": [*_stale(day, start), *warnings, *proposal.warnings],
        }
        contents = {
            "proposal": proposal._asdict(),
            "inputs": inputs._asdict(),
            "entries": [*map(tuple, entries)],
        }
        return self._store.add(
            Batch(name, version, revision, {}), start, description, by, **contents
        )

    def amended(self, id: str) -> tuple[Plan, Amended, Changes]:
        plan, changes = self._store.get(id)
        return plan, self._with(id, changes), changes

    def change(self, id: str, line: int, asked: LineChange, by: str) -> Line:
        place, change, seen = (
            self._place(id, line),
            Change(asked.quantity, asked.reason, by, 0),
            asked.revision,
        )
        changes = self._store.change(id, place, change, seen, lambda n: self._with(id, n).totals)
        return line_of(self._with(id, changes), changes, place)

    def approve(self, id: str, confirm: bool, by: str) -> Plan:
        """Once, however often it is asked."""
        while True:
            plan, amended, _ = self.amended(id)
            if plan.status != "draft" or (entries := self._store.content(id, "entries")[1]) is None:
                return self._store.get(id)[0]
            approval = self._approval(plan, amended, [*map(Entry._make, entries)])
            if approved := self._store.approve(id, approval, confirm, by):
                return approved

    def project(
        self, id: str, periods: int, line: int | None
    ) -> tuple[list[PeriodOutlook], list[str]]:
        """From what the plan was made of, and its lines as they are now. Also gives warnings."""
        plan, amended, _ = self.amended(id)
        revision, inputs = self._store.content(id, "inputs")
        model, orders = (
            self._prescriber.as_of(plan.model, plan.version, revision),
            amended.quantities.tolist(),
        )
        places = (
            range(len(orders)) if line is None else amended.together_with(self._place(id, line))
        )
        found = engine.projected(model, Inputs(**inputs), places, orders, periods)
        return found.totals if line is None else found.line(places.index(line - 1)), found.warnings

    def _inputs(
        self, name: str, version: int, model: MetaPolicy, period: int, day: Day, asked: PlanRequest
    ) -> tuple[Inputs, list[str]]:
        parameters, holdings = asked.parameters or {}, Holdings()
        if model.problem.carries_stock:
            holdings = Holdings(day.stock, open_orders(model, day))
        rows, warnings = engine.planned_rows(model, period, holdings, day.retired, parameters)
        if not rows:
            raise InputError(" ".join(["No series is left to plan.", *warnings]))
        covariates = asked.covariates
        if isinstance(covariates, Data):
            covariates = self._intake.dicts(covariates, "covariates", Hosted(model).row_values)
        history, said = engine.with_covariates(model, period, rows, covariates or [])
        lacking = [
            n
            for n in engine.unlisted_columns(model, parameters)
            if any(r.get(n) is None for r in rows)
        ]
        if lacking:
            said += self._recent.fill(self._models.version(name, version), model, rows, lacking)
        return Inputs(
            rows, history, holdings.stock, holdings.open_orders, parameters
        ), warnings + said

    def _approval(self, plan: Plan, amended: Amended, entries: list[Entry]) -> Approval:
        revision, stored = self._store.content(plan.id, "inputs")
        inputs, model = Inputs(**stored), self._prescriber.as_of(plan.model, plan.version, 0)
        batch = self._prescriber.with_challenger(
            Batch(plan.model, plan.version, revision, inputs.parameters),
            Data(rows=inputs.history) if inputs.history else None,
            None,
            inputs.holdings if model.problem.carries_stock else None,
            model,
        )
        ordered = engine.as_open_orders(amended, f"plan {plan.id}")
        return Approval(
            plan.revision,
            batch,
            ScoringSpec.of(model).model_dump_json(),
            amended.entries(entries),
            model.problem.carries_stock,
            ordered,
            max(map(stamp, {each["due"] for each in ordered}), default=None),
        )

    def _with(self, id: str, changes: Changes) -> Amended:
        return Amended(self._proposal(id), {line: each.quantity for line, each in changes.items()})

    def _place(self, id: str, line: int) -> int:
        count = len(self._proposal(id).lines)
        if not 1 <= line <= count:
            raise NotFoundError(f"The plan has the lines 1 to {count:,}, and no line {line}.")
        return line - 1


def _stale(day: Day, start: int) -> list[str]:
    dates = [each["counted"] for each in day.stock or ()]
    old = {date for date in {*dates} if stamp(date) < start}
    if not old:
        return []
    return [
        f"The stock is stale: {sum(date in old for date in dates):,} of its {len(dates):,} rows "
        f"were counted before this period, the oldest on {min(old, key=stamp)}. Send a new count."
    ]
