"""The rows to plan, with the problem's numbers as the sales last had them."""

from collections.abc import Sequence
from typing import Any

import orjson

from pts_engine import MetaPolicy
from pts_engine.errors import listing
from pts_engine.hosting.deciding import Hosted, Upcoming
from pts_service.registry.actuals import ActualStore
from pts_service.registry.datasets import DatasetRegistry, PackedTable
from pts_service.registry.descriptions import Version
from pts_service.registry.files import FileStore
from pts_service.registry.uploads import Rows
from pts_service.runtime.processes import ChildPool


class Recent:
    def __init__(
        self, datasets: DatasetRegistry, files: FileStore, actuals: ActualStore, children: ChildPool
    ) -> None:
        self._datasets, self._files, self._actuals, self._children = (
            datasets,
            files,
            actuals,
            children,
        )

    def rows(
        self,
        version: Version,
        model: MetaPolicy,
        upcoming: Upcoming | None,
        today: PackedTable | None,
    ) -> tuple[Rows, list[str]]:
        """Also gives notes."""
        needed = any(not each.stock for each in model.problem.tied_parameters().values())
        return self._children.run(
            _next_rows,
            self._files.get(version.artifact),
            upcoming,
            today.content if today else None,
            [self._datasets.content(version.dataset)] if needed and version.dataset else [],
            [orjson.loads(each[3]) for each in self._actuals.latest(version.name)]
            if needed
            else [],
        )

    def fill(
        self, version: Version, model: MetaPolicy, rows: Rows, columns: Sequence[str]
    ) -> list[str]:
        """Writes these columns where the rows have none. Returns a note."""
        *keys, time = model.label_columns
        upcoming = Upcoming(
            str(rows[0][time]), "", [tuple(row[key] for key in keys) for row in rows], 0
        )
        found, filled = self.rows(version, model, upcoming, None)[0], dict[str, None]()
        for row, known in zip(rows, found, strict=True):
            for name in (n for n in columns if row.get(n) is None and known.get(n) is not None):
                row[name], filled[name] = known[name], None
        return [f"The plan takes {listing(filled)} from the latest sales."] * bool(filled)


def _next_rows(
    artifact: bytes,
    upcoming: Upcoming | None,
    today: bytes | None,
    past: list[bytes],
    actuals: list[dict[str, Any]],
) -> tuple[list[dict[str, Any]], list[str]]:
    from pts_engine import Table
    from pts_engine.hosting.planning import next_rows
    from pts_engine.hosting.tables import as_table

    model, file = MetaPolicy.from_bytes(artifact), Table.from_parquet(today) if today else None
    tables: list[Table] = [Hosted(model).table(Table.from_parquet(each)) for each in past]
    # The latest may have come under a version with other keys.
    actuals = [each for each in actuals if each.keys() >= {*model.label_columns}]
    if actuals and upcoming:
        tables.append(as_table(actuals, {"categories": model.label_columns[:-1]}))
    rows, notes = next_rows(model, upcoming, file, tables)
    return rows, notes
