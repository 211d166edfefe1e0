"""Takes in the tables that are stored beside a model's sales, and gives them back."""

from collections.abc import Mapping, Sequence

from pts_engine import MetaPolicy
from pts_engine.hosting.deciding import Hosted
from pts_engine.hosting.plans import read_stored, renamed, stamp, still_open
from pts_service.jobs.intake import Intake
from pts_service.prescribing import Prescriber
from pts_service.registry.datasets import PackedTable
from pts_service.registry.models import ModelRegistry
from pts_service.registry.plans import Day, PlanStore
from pts_service.registry.uploads import ADDED_TO, Receipt, Rows, Stored, TableName, UploadStore


class Tables:
    def __init__(
        self,
        models: ModelRegistry,
        prescriber: Prescriber,
        intake: Intake,
        uploads: UploadStore,
        plans: PlanStore,
    ) -> None:
        self._models, self._prescriber, self._intake = models, prescriber, intake
        self._uploads, self._plans = uploads, plans

    def put(
        self,
        name: str,
        table: TableName,
        sent: PackedTable | None,
        columns: Mapping[str, str] | None,
        dry_run: bool,
        by: str,
    ) -> Receipt:
        """`sent` is None for a table with no rows. Without `columns`, the last upload's count."""
        model, earlier = self._model(name), self._uploads.table(name, table)
        names = dict(earlier.columns if columns is None else columns)
        values = [*(own := Hosted(model).side_values), *(names[n] for n in own if n in names)]
        rows = self._intake.dicts_of(sent, values) if sent else []
        read = read_stored(model, table, renamed(rows, names, strict=columns is not None))
        added, corrected = read.against(earlier.rows or [])
        receipt = Receipt(
            rows=len(read.rows),
            added=added,
            corrected=corrected,
            matched=int(read.series.known.sum()),
            unknown=read.series.unknown,
            missing=read.series.missing,
            warnings=[*(sent.description.warnings if sent else ()), *read.series.warnings],
        )
        kept = read.besides(earlier.rows or []) if table in ADDED_TO else read.rows
        if dry_run or (table in ADDED_TO and not kept):
            return receipt
        return self._uploads.add(name, table, Stored(kept, columns=names), receipt, by)

    def rows(self, name: str, table: TableName) -> Rows:
        """The open orders have the lines of approved plans among them."""
        if table == "open_orders":
            return open_orders(self._model(name), self._plans.day(name, None, stamp))
        self._models.model(name)
        return self._uploads.table(name, table).rows or []

    def _model(self, name: str) -> MetaPolicy:
        return self._prescriber.current(name, self._models.model(name).serving)


def open_orders(model: MetaPolicy, day: Day) -> Rows:
    return [
        *(day.open_orders or ()),
        *still_open(model, day.planned, day.stock or (), day.receipts),
    ]


def as_sheet(rows: Sequence[Mapping[str, object]]) -> list[list[object]]:
    header = [*{name: None for row in rows for name in row}]
    return [[*header], *([row.get(name) for name in header] for row in rows)]
