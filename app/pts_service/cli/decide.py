"""`pts prescribe`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pts_service.cli.output import write_csv
from pts_service.cli.reading import open_source, read_holdings, split_names, with_reading_flags
from pts_service.cli.shared import (
    HistoryOption,
    HistoryQueryOption,
    ItemsOption,
    OpenOrdersOption,
    ParameterOption,
    QueryOption,
    Source,
    StockOption,
    VersionOption,
    assignments,
    open_services,
    progress_bar,
    warn,
)
from pts_service.keys import COMMAND_LINE

if TYPE_CHECKING:
    from pts_engine import ReadOptions

commands = typer.Typer()


@commands.command()
@with_reading_flags
def prescribe(
    name: str,
    file: Source,
    version: VersionOption = "champion",
    parameter: ParameterOption = None,
    policy: Annotated[str | None, typer.Option(help="Use this policy, whatever the vote.")] = None,
    history: HistoryOption = None,
    stock: StockOption = None,
    open_orders: OpenOrdersOption = None,
    items: ItemsOption = None,
    ordering: Annotated[
        str | None, typer.Option(help="Use this way of ordering, whatever the vote.")
    ] = None,
    query: QueryOption = None,
    history_query: HistoryQueryOption = None,
    keep: Annotated[
        str | None, typer.Option(help="Columns of the file to copy in front, comma-separated.")
    ] = None,
    recourse: Annotated[
        bool, typer.Option("--recourse", help="Add the second-stage plan under the mean scenario.")
    ] = False,
    record: Annotated[
        bool, typer.Option("--record", help="Store the decisions, and add a column decision_id.")
    ] = False,
    idempotency_key: Annotated[
        str | None, typer.Option(help="With --record: the same file and key record only once.")
    ] = None,
    *,
    options: "ReadOptions",
) -> None:
    """Write a decision for each row of a file, as CSV.

    For series, each line also has its keys, its time, and the range of its outcome.
    """
    from pydantic import TypeAdapter

    from pts_engine.hosting.deciding import Hosted, figure, sheet
    from pts_engine.hosting.forms import cluster, parse
    from pts_service.prescribing import Question

    services = open_services()
    served = services.cache.get(name, version)
    model = served.model
    table = Hosted(model).table(open_source(file, query, options))
    parameters = assignments(parameter)
    labels = model.label_columns
    kept = {name: table.field(name).json_cells() for name in [*labels, *(split_names(keep) or [])]}
    past = open_source(history, history_query, options) if history else None
    holdings = read_holdings(stock, open_orders, items, options)
    for warning in Hosted(model).reading_warnings(table):
        warn(warning)
    if table.reshaping is None and table.row_numbers[-1] - table.row_numbers[0] >= len(table):
        warn("Some rows were skipped, so there are fewer decisions than lines in the file.")
    asked: dict[str, object] = {
        "model": name,
        "version": version,
        "parameters": parameters,
        "policy": policy,
    }
    asked |= {"ordering": ordering, "recourse": recourse, "record": record}
    spread = services.settings.dask_address if model.series and not record else None
    with cluster(spread), progress_bar("Prescribing") as progress:
        question = parse(TypeAdapter(Question), asked)
        _, _, answers, ids = services.prescriber.decide(
            question, table, progress, past, COMMAND_LINE, idempotency_key, holdings=holdings
        )
    decisions = zip(
        model.decisions,
        Hosted(model).rounded_decisions(table, answers, parameters, holdings),
        strict=True,
    )
    figures = sheet((), model.outcomes if labels else (), answers)
    columns = [*kept.items(), *decisions, *((n, list(map(figure, cells))) for n, cells in figures)]
    columns += [("decision_id", list(ids))] if ids else []
    write_csv([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))
