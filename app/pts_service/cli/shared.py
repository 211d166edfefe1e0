"""What several commands need."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pts_engine.errors import InputError

if TYPE_CHECKING:
    from pts_service.services import Services

TableFile = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The table.")]
Source = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A file; a folder of Parquet files, or s3://BUCKET/PREFIX; or, with --query, the URL "
        "of a PostgreSQL or SQLite database.",
    ),
]
QueryOption = Annotated[str | None, typer.Option(help="SQL that gives the table.")]
HistoryOption = Annotated[
    str | None,
    typer.Option(help="For series: the latest rows with outcomes, from a source like FILE."),
]
HistoryQueryOption = Annotated[str | None, typer.Option(help="SQL that gives the history.")]
ParameterOption = Annotated[
    list[str] | None, typer.Option(help="NAME=VALUE, such as capacity=60. May be repeated.")
]
VersionOption = Annotated[str, typer.Option(help="A number or an alias.")]


def file_option(meaning: str) -> Any:
    return typer.Option(exists=True, dir_okay=False, help=meaning)


ItemsOption = Annotated[
    Path | None, file_option("The item table: some keys, and columns that the problem names.")
]
StockOption = Annotated[
    Path | None, file_option("For replenishment: keys, quantity, and perhaps expires.")
]
OpenOrdersOption = Annotated[
    Path | None, file_option("For replenishment: keys, quantity, and due or ordered.")
]


def open_services() -> "Services":
    """The registry that the settings name, migrated."""
    from pts_service.registry.migrate import migrate
    from pts_service.services import Services
    from pts_service.settings import Settings

    services = Services(Settings.from_environment())
    migrate(services.database)
    return services


def assignments(texts: list[str] | None) -> dict[str, float]:
    """The values of `--parameter`, by name."""
    values = {}
    for text in texts or []:
        name, _, value = text.rpartition("=")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"--parameter needs NAME=NUMBER, not {text!r}.") from None
    return values


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function that moves it from 0 to 1."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # The time left follows the pace of the whole run, since one step can take minutes.
    with Progress(
        *Progress.get_default_columns(),
        "left",
        console=Console(stderr=True),
        redirect_stdout=False,
        speed_estimate_period=math.inf,
    ) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda share: bar.update(task, completed=share)


def warn(message: str) -> None:
    typer.echo(f"Warning: {message}", err=True)
