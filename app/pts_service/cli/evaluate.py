"""`pts evaluate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pts_engine.errors import InputError
from pts_service.cli.output import print_figures, print_report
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
    against_min: Annotated[
        str | None,
        typer.Option(help="For replenishment: your reorder point, as a column or a number."),
    ] = None,
    against_max: Annotated[
        str | None, typer.Option(help="And the level that you then order up to.")
    ] = None,
    query: QueryOption = None,
    *,
    options: "ReadOptions",
) -> None:
    """Backtest a version on a file of new rows, which holds the outcomes too."""
    from pts_engine.hosting.forms import cluster
    from pts_service.jobs.spec import own_rule
    from pts_service.stock_figures import compared

    services, rule = open_services(), own_rule(against_min or "", against_max or "")
    cache = services.cache
    own, other = cache.get(name, version), None if against is None else cache.get(name, against)
    columns = dict(map(_pair, against_column or []))
    table = open_source(file, query, options)
    with cluster(services.settings.dask_address), progress_bar("Evaluating") as progress:
        backtest = own.model.evaluate(
            table,
            against=other.model if other else None,
            against_columns=columns,
            against_rule=rule.model_dump() if rule else None,
            progress=progress,
        )
    print(f"Backtest of {name} version {own.version}.")
    print_report(backtest.report)
    if comparison := backtest.comparison:
        print_figures(compared(comparison, other.version if other else None))
        subject = f"Against version {other.version}: " if other else ""
        print(f"\n{subject}{comparison.summary}")
    for warning in backtest.report.warnings:
        warn(warning)


def _pair(text: str) -> tuple[str, str]:
    decision, sign, column = text.partition("=")
    if not sign:
        raise InputError(f"--against-column needs DECISION=COLUMN, not {text!r}.")
    return decision, column
