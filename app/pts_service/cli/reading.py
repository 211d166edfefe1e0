"""The flags that say how a file is read, for every command that takes one."""

import csv
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from pts_engine.tables.options import ReadOptions
    from pts_engine.tables.table import Table

# A flag for each field of `ReadOptions`, which checks the values but is too slow to import here.
_FLAGS = {
    "sheet": ("NAME", "A workbook's sheet, by name or by position from 1."),
    "encoding": ("NAME", "Such as utf-8, cp1252 or shift_jis."),
    "delimiter": ("MARK", "One of , ; | and tab."),
    "header_row": ("N", "The row that names the columns."),
    "decimal": ("MARK", "The decimal mark, which settles numbers such as 1,234."),
    "date_order": ("ORDER", "day_first, month_first, year_first, year_week or year_month."),
    "categories": ("COLUMNS", "Columns that hold labels, comma-separated."),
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

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = [*own, *map(_flag, _FLAGS)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def read_file(file: Path, options: "ReadOptions") -> "Table":
    from pts_engine.tables.reading import read_table

    return read_table(file, options)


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

    from pts_engine.support.specification import parse
    from pts_engine.tables.options import ReadOptions

    fields = {
        name: split_names(text) if _FLAGS[name][0] == "COLUMNS" else text
        for name, text in flags.items()
        if text is not None
    }
    return parse(TypeAdapter(ReadOptions), fields)
