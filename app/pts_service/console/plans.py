"""The next orders, as they are kept between one page and the next."""

from dataclasses import dataclass
from typing import Any, Self

import orjson

from pts_engine import MetaPolicy, Prescription
from pts_engine.hosting.deciding import Hosted, figure, sheet
from pts_engine.hosting.forms import fold
from pts_service.console import drafts
from pts_service.errors import NotFoundError
from pts_service.jobs.intake import pack
from pts_service.keys import Caller
from pts_service.planning.lines import naturally
from pts_service.prescribing import Question
from pts_service.registry.datasets import PackedTable
from pts_service.registry.descriptions import Version
from pts_service.services import Services

MOST_OUTLOOKS = 3
"""With more outcomes, a line shows only its decisions."""


@dataclass(frozen=True)
class Plan:
    model: str
    version: int
    revision: int
    rows: list[dict[str, Any]]
    header: list[str]
    labels: int
    """How many of the first columns name a line."""
    lines: list[list[Any]]
    doubts: list[str]
    """Each line's own warnings."""
    ranks: list[float]
    """The higher, the more a line deserves a look."""
    notes: list[str]
    expected_cost: float | None
    """None for goods that keep, whose orders answer for periods that overlap."""
    download: list[list[Any]]

    def keep(self, services: Services) -> str:
        return drafts.keep(services, orjson.dumps(self))

    @classmethod
    def fetch(cls, services: Services, name: str, digest: str) -> Self:
        content = drafts.fetch(services, digest)
        if not content.startswith(b'{"model":' + orjson.dumps(name) + b',"version":'):
            raise NotFoundError(f"That is no plan of {name!r}.")
        return cls(**orjson.loads(content))

    def places(self, find: str, sort: int | None, falling: bool) -> list[int]:
        """Of the lines that have all the words, by a column or else with the doubtful first."""
        words, places = fold(find).split(), range(len(self.lines))
        texts = (
            fold(" ".join(map(str, [*self.lines[at][: self.labels], self.doubts[at]])))
            for at in places
        )
        found = [
            at for at, text in zip(places, texts, strict=True) if all(w in text for w in words)
        ]
        if sort is None or sort >= len(self.header):
            return sorted(found, key=lambda at: -self.ranks[at])
        return sorted(found, key=lambda at: naturally(self.lines[at][sort]), reverse=falling)


def take_in(services: Services, version: Version, sales: PackedTable, by: Caller) -> list[str]:
    """Store sales as actuals, and say what that did."""
    if version.series and (flag := version.series.sold_out):
        artifact = services.files.get(version.artifact)
        sales = services.readers.run(_with_flag, artifact, sales.content, flag)
    receipt = services.receive_actuals(version.name, sales, by)
    changed = f"{receipt.added:,} new and {receipt.corrected:,} corrected rows of sales"
    return [f"{changed} were taken in.", *receipt.warnings]


def make_plan(
    services: Services,
    version: Version,
    sales: PackedTable | None,
    today: PackedTable | None,
    by: Caller,
) -> Plan:
    """The latest sales are stored as actuals first."""
    name, notes = version.name, take_in(services, version, sales, by) if sales else []
    revision, model = (
        services.actuals.revision(name),
        services.prescriber.current(name, version.version),
    )
    rows, said = services.recent.rows(version, model, Hosted(model).upcoming(), today)
    question = Question(model=name, version=version.version)
    answers = services.prescriber.decide(question, rows, outlook=True).prescriptions
    return _plan(model, version, revision, rows, answers, notes + said)


def _plan(
    model: MetaPolicy,
    version: Version,
    revision: int,
    rows: list[dict[str, Any]],
    answers: list[Prescription],
    notes: list[str],
) -> Plan:
    shared = [
        text for text in answers[0].warnings if all(text in each.warnings for each in answers)
    ]
    labels = model.label_columns or [each.name for each in model.covariates][:2]
    columns: list[tuple[str, list[Any]]] = [(n, [row.get(n) for row in rows]) for n in labels]
    decisions = [
        *zip(model.decisions, Hosted(model).rounded_decisions(rows, answers, {}), strict=True)
    ]
    figures = [(n, [*map(figure, cells)]) for n, cells in sheet((), model.outcomes, answers)]
    full: list[tuple[str, list[Any]]] = [*columns, *decisions, *figures]
    tied = model.problem.tied_parameters().values()
    columns += [
        (p.column, [row.get(p.column) for row in rows])
        for p in tied
        if p.stock and p.column in rows[0]
    ]
    ordering = len(model.decisions) == 1 and model.problem.orders is not None
    columns += [("Order" if ordering else name, cells) for name, cells in decisions]
    outlooks = [list((each.outcomes or {}).values()) for each in answers]
    for at, name in enumerate(model.outcomes if len(model.outcomes) <= MOST_OUTLOOKS else ()):
        subject = "demand" if ordering else name
        for word, field in [("Expected", "mean"), ("Low", "p10"), ("High", "p90")]:
            columns.append(
                (f"{word} {subject}", [round(getattr(line[at], field), 1) for line in outlooks])
            )
    doubts = [" ".join(text for text in each.warnings if text not in shared) for each in answers]
    # The range against that of a count with the same mean, which is as sure as sales can be.
    widths = [max((o.p90 - o.p10) / (abs(o.mean) + 1) ** 0.5 for o in line) for line in outlooks]
    return Plan(
        model=version.name,
        version=version.version,
        revision=revision,
        rows=rows,
        header=[name for name, _ in columns],
        labels=len(labels),
        lines=_rows(columns),
        doubts=doubts,
        ranks=[
            bool(doubt) + width / (1 + width) for doubt, width in zip(doubts, widths, strict=True)
        ],
        notes=notes + shared,
        expected_cost=None
        if model.problem.carries_stock
        else sum(a.expected_cost for a in answers),
        download=[[name for name, _ in full], *_rows(full)],
    )


def _rows(columns: list[tuple[str, list[Any]]]) -> list[list[Any]]:
    return list(map(list, zip(*(cells for _, cells in columns), strict=True)))


def _with_flag(artifact: bytes, sales: bytes, flag: str) -> PackedTable:
    from pts_engine import Table
    from pts_engine.hosting.planning import with_sold_out

    return pack(
        with_sold_out(
            Hosted(MetaPolicy.from_bytes(artifact)).table(Table.from_parquet(sales)), flag
        )
    )
