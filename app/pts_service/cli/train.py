"""`pts train`, `pts retrain` and `pts generate`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pts_engine.errors import InputError
from pts_engine.hosting.sheets import as_csv, write_files
from pts_service.cli.output import print_report, write_text
from pts_service.cli.reading import (
    open_source,
    read_beside,
    read_file,
    split_names,
    with_reading_flags,
)
from pts_service.cli.shared import (
    ItemsOption,
    QueryOption,
    Source,
    file_option,
    open_services,
    progress_bar,
    warn,
)
from pts_service.keys import COMMAND_LINE

if TYPE_CHECKING:
    from pts_engine import Folder, Query, ReadOptions, Table
    from pts_service.jobs.spec import RetrainingSpec, TrainingSpec
    from pts_service.jobs.training import TrainedModel
    from pts_service.registry.descriptions import Version
    from pts_service.services import Services

commands = typer.Typer()


@commands.command()
@with_reading_flags
def train(
    file: Source,
    name: Annotated[str, typer.Option(help="The model to add a version to.")],
    problem: Annotated[Path, file_option("The problem, as JSON.")],
    covariates: Annotated[
        str | None, typer.Option(help="Comma-separated. By default, all columns but the outcomes.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="Sorts the rows in time.")] = None,
    keys: Annotated[
        str | None,
        typer.Option(help='The columns that name a series, comma-separated; "" for one series.'),
    ] = None,
    period: Annotated[
        Literal["hour", "day", "week", "month", "quarter"] | None,
        typer.Option(help="For series: finer rows are added up. Default: what the times show."),
    ] = None,
    horizon: Annotated[
        int | None,
        typer.Option(help="For series: how many periods ahead will be asked. Default: 1."),
    ] = None,
    sold_out: Annotated[
        str | None, typer.Option(help="For series: the column that marks sold-out rows.")
    ] = None,
    repeated: Annotated[
        Literal["error", "sum", "count"] | None,
        typer.Option(help="For series: what several rows for one period mean. Default: error."),
    ] = None,
    absent: Annotated[
        Literal["missing", "zero"] | None,
        typer.Option(help="For series: what no row for a period means. Default: missing."),
    ] = None,
    receipts: Annotated[
        Path | None, file_option("Delivered orders, to learn lead times from: ordered, received.")
    ] = None,
    items: ItemsOption = None,
    preset: Annotated[Literal["auto", "paper"] | None, typer.Option(help="Default: auto.")] = None,
    policies: Annotated[str | None, typer.Option(help="The library, comma-separated.")] = None,
    seed: Annotated[int | None, typer.Option(help="Default: 0.")] = None,
    holidays: Annotated[
        str | None, typer.Option(help="Learn a country's public holidays, such as US or DE-BY.")
    ] = None,
    method: Annotated[str, typer.Option(help='Further settings, such as {"folds": 3}.')] = "{}",
    promote: Annotated[bool, typer.Option("--promote", help="Make it the champion.")] = False,
    query: QueryOption = None,
    *,
    options: "ReadOptions",
) -> None:
    """Train on a file, register a version and print its report."""
    from pts_engine.hosting.forms import read_json

    settings = read_json(method, "--method")
    if not isinstance(settings, dict):
        raise InputError('--method must be a JSON object, such as {"folds": 3}.')
    flags = {
        "preset": preset,
        "policies": split_names(policies),
        "seed": seed,
        "holidays": holidays,
    }
    series = _given(
        keys=split_names(keys),
        period=period,
        horizon=horizon,
        sold_out=sold_out,
        repeated=repeated,
        absent=absent,
    )
    if series and keys is None:
        raise InputError('These options are for series. Add --keys, or --keys "" for one series.')
    spec = {
        "name": name,
        "problem": read_json(problem.read_bytes(), problem.name),
        "covariates": split_names(covariates),
        "time_column": time_column,
        "series": series or None,
        "method": settings | _given(**flags),
        "promote": promote,
    }
    services, table = open_services(), open_source(file, query, options)
    files = {"receipts": receipts, "items": items}
    beside = {name: read_beside(each, options) for name, each in files.items()}
    _print_version(train_and_register(services, spec, table, beside))


@commands.command()
@with_reading_flags
def retrain(
    name: str,
    promote: Annotated[bool, typer.Option("--promote", help="Make it the champion.")] = False,
    if_better: Annotated[
        bool, typer.Option("--if-better", help="Make it the champion if that clearly pays.")
    ] = False,
    data: Annotated[Path | None, file_option("A table in place of the champion's own.")] = None,
    *,
    options: "ReadOptions",
) -> None:
    """Train with the champion's settings, on its table and the actuals."""
    from pts_service.jobs.intake import pack
    from pts_service.jobs.training import retrain_model

    services, given = open_services(), pack(read_file(data, options)) if data else None
    spec, table = services.lifecycle.retraining(name, "if_better" if if_better else promote, given)
    champion, actuals = (
        services.files.get(spec.artifact),
        services.actuals.between(name, *spec.revisions),
    )
    with progress_bar(f"Training {name}") as progress:
        dask = services.settings.dask_address
        trained = retrain_model(spec, table.content, champion, actuals, dask, progress)
    _print_version(_register(services, spec, trained))
    if trained.verdict:
        print(trained.verdict[1])


@commands.command()
def generate(
    name: Literal["newsvendor", "shipment", "chain", "grocer"],
    rows: Annotated[
        int | None, typer.Option(min=1, help="Default: 1000, or 20 weeks for the grocer.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    problem: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="Also write its problem to this file."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Write all its tables and its problem to a new folder."),
    ] = None,
) -> None:
    """Write made-up history as CSV: one of the paper's two tables, or a chain's sales.

    The grocer also has items, stock, open orders, receipts and promotions, which --folder writes.
    """
    from pts_engine import example_problem
    from pts_engine.hosting.examples import example_rows

    tables = example_rows(name, rows, seed)
    stated = example_problem(name).model_dump_json(indent=2, exclude_none=True) + "\n"
    if folder:
        files = {f"{title}.csv": as_csv(each).encode() for title, each in tables.items()}
        print(*write_files(folder, files | {"problem.json": stated.encode()}), sep="\n")
    else:
        write_text(as_csv(tables["sales"]))
    if problem:
        problem.write_text(stated)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def train_and_register(
    services: "Services",
    fields: dict[str, Any],
    table: "Table | Folder | Query",
    beside: "Mapping[str, Table | None] | None" = None,
) -> "Version":
    from pydantic import TypeAdapter

    from pts_engine import Table
    from pts_engine.hosting.forms import parse
    from pts_service.jobs.intake import pack
    from pts_service.jobs.spec import TrainingSpec
    from pts_service.jobs.training import train_model

    spec = parse(TypeAdapter(TrainingSpec), fields)
    with progress_bar(f"Training {spec.name}") as progress:
        trained = train_model(spec, table, services.settings.dask_address, progress, beside)
    kept = table if isinstance(table, Table) else _whole(table, trained.description.rows)
    return _register(services, spec, replace(trained, table=None if kept is None else pack(kept)))


def _whole(source: "Folder | Query", rows: int) -> "Table | None":
    """The rows themselves, since the source may move or change, and its URL may hold a password."""
    from pts_engine.hosting.tables import require_shape

    try:
        require_shape(rows, 1)
        table = source.read()
        require_shape(len(table), len(table.fields))
    except InputError:
        warn(
            "The table cannot be kept with the version, as it is past the limits of one table or "
            "could not be read again. To retrain, run `pts train` again."
        )
        return None
    return table


def _register(
    services: "Services", spec: "TrainingSpec | RetrainingSpec", trained: "TrainedModel"
) -> "Version":
    from pts_service.jobs.training import register

    artifact = services.files.put(trained.artifact)
    dataset = services.datasets.stage(trained.table) if trained.table else None
    with services.database.write() as session:
        number = register(session, services.models, spec, trained, artifact, dataset, COMMAND_LINE)
    return services.models.version(spec.name, number)


def _print_version(version: "Version") -> None:
    print_report(version.report)
    for warning in version.report.warnings:
        warn(warning)
    aliases = "".join(f", {alias}" for alias in version.aliases)
    print(f"Registered {version.name} version {version.version}{aliases}.")
