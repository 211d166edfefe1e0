"""`pts buy` and `pts project`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from pts_engine.errors import InputError
from pts_engine.hosting.sheets import as_csv, require_empty
from pts_service.cli.output import write_text
from pts_service.cli.purchases import print_purchases, warn_of_lines
from pts_service.cli.reading import open_source, read_holdings, with_reading_flags
from pts_service.cli.shared import (
    HistoryOption,
    HistoryQueryOption,
    ItemsOption,
    OpenOrdersOption,
    ParameterOption,
    StockOption,
    VersionOption,
    assignments,
    open_services,
    warn,
)

if TYPE_CHECKING:
    from pts_engine import Folder, Query, ReadOptions, Table
    from pts_service.prescribing import Prescriber, Question

commands = typer.Typer()

LinesArgument = Annotated[
    Path | None,
    typer.Argument(
        exists=True,
        dir_okay=False,
        help="A file with a row for each line. Default: every live series, in the next period.",
    ),
]


class _Request(NamedTuple):
    prescriber: "Prescriber"
    question: "Question"
    lines: "Table | None"
    history: "Table | Folder | Query | None"


@commands.command()
@with_reading_flags
def buy(
    name: str,
    lines: LinesArgument = None,
    version: VersionOption = "champion",
    parameter: ParameterOption = None,
    history: HistoryOption = None,
    history_query: HistoryQueryOption = None,
    stock: StockOption = None,
    open_orders: OpenOrdersOption = None,
    items: ItemsOption = None,
    top: Annotated[int, typer.Option(min=1, help="How many rows of each list to print.")] = 10,
    by_line: Annotated[
        bool, typer.Option("--by-line", help="Write every line as CSV, in place of the summary.")
    ] = False,
    folder: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Write a file for each placed order to a new folder."),
    ] = None,
    format: Annotated[
        Literal["csv", "xlsx"] | None, typer.Option(help="Of those files. Default: csv.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="Of those files, such as product=Article,name,quantity=Qty.")
    ] = None,
    *,
    options: "ReadOptions",
) -> None:
    """Print the purchase orders of a replenishment model, and what needs a look."""
    from pts_engine import write_orders
    from pts_engine.hosting.buying import line_rows
    from pts_service.planning.lines import headings_of

    headings = headings_of(columns)
    if folder:
        require_empty(folder)  # Before the slow part.
    elif format or headings is not None:
        raise InputError("--format and --columns are for the orders' files. Add --folder.")
    asked = _request(name, version, lines, parameter, history, history_query, options)
    holdings = read_holdings(stock, open_orders, items, options)
    purchases = asked.prescriber.buy(asked.question, asked.lines, asked.history, holdings)
    for warning in purchases.warnings:
        warn(warning)
    files = None
    if folder:
        files = write_orders(purchases, folder, format=format or "csv", columns=headings)
    if by_line:
        write_text(as_csv(line_rows(purchases)))
    else:
        warn_of_lines(purchases, top)
        print_purchases(purchases, files, top)


@commands.command()
@with_reading_flags
def project(
    name: str,
    lines: LinesArgument = None,
    version: VersionOption = "champion",
    parameter: ParameterOption = None,
    history: HistoryOption = None,
    history_query: HistoryQueryOption = None,
    stock: StockOption = None,
    open_orders: OpenOrdersOption = None,
    items: ItemsOption = None,
    periods: Annotated[int, typer.Option(min=1, help="How many to look ahead.")] = 28,
    by_line: Annotated[
        bool, typer.Option("--by-line", help="Write each line's periods, in place of the totals.")
    ] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Write the periods ahead as CSV: demand, orders, spending, stock, waste and shortage."""
    from pts_engine.hosting.buying import period_rows

    asked = _request(name, version, lines, parameter, history, history_query, options)
    holdings = read_holdings(stock, open_orders, items, options)
    projection = asked.prescriber.project(
        asked.question, asked.lines, periods, asked.history, holdings
    )
    for warning in projection.warnings:
        warn(warning)
    write_text(as_csv(period_rows(projection, by_line)))


def _request(
    name: str,
    version: str,
    lines: Path | None,
    parameters: list[str] | None,
    history: str | None,
    history_query: str | None,
    options: "ReadOptions",
) -> _Request:
    from pydantic import TypeAdapter

    from pts_engine.hosting.deciding import Hosted
    from pts_engine.hosting.forms import parse
    from pts_service.prescribing import Question

    fields = {"model": name, "version": version, "parameters": assignments(parameters)}
    question, services = parse(TypeAdapter(Question), fields), open_services()
    table = None
    if lines:
        hosted = Hosted(services.cache.get(name, version).model)
        table = hosted.table(open_source(str(lines), None, options))
        for warning in hosted.reading_warnings(table):
            warn(warning)
    past = open_source(history, history_query, options) if history else None
    return _Request(services.prescriber, question, table, past)
