"""`pts evaluate`."""

from typing import Annotated

import typer

from app.cli.output import print_report
from app.cli.shared import TableFile, VersionOption, open_services, progress_bar, warn

commands = typer.Typer()


@commands.command()
def evaluate(
    name: str,
    file: TableFile,
    version: VersionOption = "champion",
    against: Annotated[
        str | None, typer.Option(help="Compare with this version, row by row.")
    ] = None,
) -> None:
    """Backtest a version on a file of new rows, which holds the outcomes too."""
    from pts_engine.tables.reading import read_table

    cache = open_services().cache
    own, other = cache.get(name, version), None if against is None else cache.get(name, against)
    table = read_table(file.read_bytes())
    with progress_bar("Evaluating") as progress:
        backtest = own.model.evaluate(
            table, against=other.model if other else None, progress=progress
        )
    print(f"Backtest of {name} version {own.version}.")
    print_report(backtest.report)
    if other and backtest.comparison:
        print(f"\nAgainst version {other.version}: {backtest.comparison.summary}")
    for warning in backtest.report.warnings:
        warn(warning)
