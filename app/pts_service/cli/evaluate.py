"""`pts evaluate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pts_engine.errors import InputError
from pts_service.cli.output import print_report
from pts_service.cli.reading import open_source, with_reading_flags
from pts_service.cli.shared import (
    QueryOption,
    Source,
    VersionOption,
    open_services,
    progress_bar,
    warn,
)

if TYPE_CHECKING:
    from pts_engine import ReadOptions

commands = typer.Typer()


@commands.command()
@with_reading_flags
def evaluate(
    name: str,
    file: Source,
    version: VersionOption = "champion",
    against: Annotated[
        str | None, typer.Option(help="Compare with this version, row by row.")
    ] = None,
    against_column: Annotated[
        list[str] | None,
        typer.Option(
            help="DECISION=COLUMN: compare with what was really decided. May be repeated."
        ),
    ] = None,
    query: QueryOption = None,
    *,
    options: "ReadOptions",
) -> None:
    """Backtest a version on a file of new rows, which holds the outcomes too."""
    from pts_engine.hosting.forms import cluster

    services = open_services()
    cache = services.cache
    own, other = cache.get(name, version), None if against is None else cache.get(name, against)
    columns = dict(map(_pair, against_column or []))
    table = open_source(file, query, options)
    with cluster(services.settings.dask_address), progress_bar("Evaluating") as progress:
        backtest = own.model.evaluate(
            table,
            against=other.model if other else None,
            against_columns=columns,
            progress=progress,
        )
    print(f"Backtest of {name} version {own.version}.")
    print_report(backtest.report)
    if other and backtest.comparison:
        print(f"\nAgainst version {other.version}: {backtest.comparison.summary}")
    elif backtest.comparison:
        print(f"\n{backtest.comparison.summary}")
    for warning in backtest.report.warnings:
        warn(warning)


def _pair(text: str) -> tuple[str, str]:
    decision, sign, column = text.partition("=")
    if not sign:
        raise InputError(f"--against-column needs DECISION=COLUMN, not {text!r}.")
    return decision, column
