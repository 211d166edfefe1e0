"""Reads a user's file into a table."""

import io

import pandas as pd

from pts_engine.errors import InputError
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.table import Table


def read_table(content: bytes, options: ReadOptions | None = None) -> Table:
    try:
        return Table.of(pd.read_csv(io.BytesIO(content), dtype=object))
    except (pd.errors.ParserError, pd.errors.EmptyDataError, UnicodeDecodeError) as error:
        raise InputError(f"The file is not CSV in UTF-8: {error}") from None
