"""The flags that say how a file is read, for every command that takes one."""

import csv
import inspect
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pts_engine.errors import InputError
from pts_service.cli.shared import warn

if TYPE_CHECKING:
    from pts_engine import Folder, Query, ReadOptions, Table
    from pts_engine.hosting.deciding import Holdings

# A flag for each field of `ReadOptions`, which checks the values but is too slow to import here.
_FLAGS = {
    "sheet": ("NAME", "A workbook's sheet, by name or by position from 1."),
    "encoding": ("NAME", "Such as utf-8, cp1252 or shift_jis."),
    "delimiter": ("MARK", "One of , ; | and tab."),
    "header_row": ("N", "The row that names the columns."),
    "decimal": ("MARK", "The decimal mark, which settles numbers such as 1,234."),
    "date_order": ("ORDER", "day_first, month_first, year_first, year_week or year_month."),
    "categories": ("COLUMNS", "Columns that hold labels, comma-separated."),
    "date_parts": ("COLUMNS", "Columns to join into one named date, such as year,month."),
    "blanks": ("RULE", "What an empty cell among numbers means: missing (the default) or zero."),
    "unpivot_values": ("NAME", "For a table whose columns are periods: a name for their values."),
    "pivot_names": ("COLUMN", "For a long table: its values become columns."),
    "pivot_values": ("COLUMN", "For a long table: it fills the new columns."),
    "pivot_keys": ("COLUMNS", "They identify a row after the pivot. Default: the dates."),
    "pivot_duplicates": ("RULE", "error (the default), sum, mean, first, last or count."),
    "pivot_absent": ("RULE", "What no row for a name means: missing (the default) or zero."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags. It gets them as its keyword argument `options: ReadOptions`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        options = _options({name: arguments.pop(name) for name in _FLAGS})
        command(**arguments, options=options)

    declared = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = [*declared, *map(_flag, _FLAGS)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def read_file(file: Path, options: "ReadOptions") -> "Table":
    from pts_engine import read_table

    return read_table(file, options)


def read_beside(file: Path | None, options: "ReadOptions") -> "Table | None":
    """Stock, open orders, items or receipts."""
    from pts_engine.hosting import tables

    table = tables.read_beside(file, options) if file else None
    for warning in table.warnings if table else ():
        warn(f"{file}: {warning}")
    return table


def read_holdings(
    stock: Path | None, open_orders: Path | None, items: Path | None, options: "ReadOptions"
) -> "Holdings | None":
    from pts_engine.hosting.deciding import Holdings

    files = stock, open_orders, items
    return Holdings(*(read_beside(each, options) for each in files)) if any(files) else None


def open_source(source: str, query: str | None, options: "ReadOptions") -> "Table | Folder | Query":
    """A folder or a query is not read yet, and neither is a Parquet file beyond a table's limit."""
    from pts_engine import Folder, Query
    from pts_engine.hosting.forms import TableOptions

    cells = {name: getattr(options, name) for name in TableOptions.model_fields}
    if query is not None:
        return Query(_connection(source), query, options=cells)
    if source.startswith(("postgres", "sqlite")) and "://" in source:
        raise InputError("A database needs a query that gives the table. Add --query.")
    if "://" in source or Path(source).is_dir() or _is_long_parquet(Path(source)):
        return Folder(source, cells)
    if not Path(source).exists():
        raise typer.BadParameter(f"File {source!r} does not exist.")
    return read_file(Path(source), options)


def _is_long_parquet(file: Path) -> bool:
    import pyarrow.parquet as pq

    from pts_engine.hosting.forms import MAX_ROWS

    with suppress(OSError, ValueError):
        return file.suffix == ".parquet" and pq.read_metadata(file).num_rows > MAX_ROWS
    return False


def _connection(url: str) -> Any:
    """It can only read. No message quotes the URL, which may hold a password."""
    if url.startswith("sqlite:///"):
        file = Path(url.removeprefix("sqlite:///")).resolve()
        if not file.is_file():
            raise InputError(f"There is no SQLite database {file}.")
        return sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)
    if not url.startswith(("postgresql://", "postgres://")):
        raise InputError("With a query, give postgresql://USER@HOST/NAME or sqlite:///FILE.")
    try:
        import psycopg
    except ImportError:
        raise InputError("PostgreSQL needs the extra `postgres`. Install it.") from None
    try:
        connection = psycopg.connect(url, connect_timeout=10, prepare_threshold=None)
    except psycopg.Error as error:
        known = isinstance(error, psycopg.OperationalError) and url.count("@") <= 1
        reason = str(error).splitlines()[0] if known else "its URL is not valid"
        raise InputError(f"The database cannot be reached: {reason}") from None
    connection.read_only = True
    return connection


def split_names(text: str | None) -> list[str] | None:
    """Split as a CSV line, so that a name with a comma can be given in double quotes."""
    return None if text is None else next(csv.reader([text], skipinitialspace=True))


def _flag(name: str) -> inspect.Parameter:
    metavar, description = _FLAGS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def _options(flags: dict[str, str | None]) -> "ReadOptions":
    from pydantic import TypeAdapter

    from pts_engine import ReadOptions
    from pts_engine.hosting.forms import parse

    fields = {
        name: split_names(text) if _FLAGS[name][0] == "COLUMNS" else text
        for name, text in flags.items()
        if text is not None
    }
    return parse(TypeAdapter(ReadOptions), fields)
