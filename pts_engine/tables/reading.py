"""Reads a user's file into a table. The format is told from the content, never from the name."""

import gzip
import io
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from pts_engine.errors import InputError, NoRowsError
from pts_engine.support.specification import parse
from pts_engine.tables import limits
from pts_engine.tables.building import as_table
from pts_engine.tables.formats.delimited import read_delimited
from pts_engine.tables.formats.outlines import XLS_MARK, ZIP_MARK
from pts_engine.tables.formats.parquet import read_parquet
from pts_engine.tables.formats.records import LOOKS_LIKE_JSON, read_records
from pts_engine.tables.formats.text import as_utf8
from pts_engine.tables.formats.workbook import read_workbook
from pts_engine.tables.options import ReadOptions
from pts_engine.tables.source import Source
from pts_engine.tables.table import Table

_OPTIONS = TypeAdapter(ReadOptions)
_REFUSED = {
    b"%PDF-": "a PDF document",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
}


def read_table(
    file: bytes | str | PathLike[str], options: ReadOptions | Mapping[str, Any] | None = None
) -> Table:
    """Read a file into a table of typed columns.

    The format, the encoding, the place of the header and the spelling of numbers and dates are
    worked out from the content. docs/files.md has the rules.

    Args:
        file: A path, or a file's bytes: CSV, TSV, xlsx, xls, ods, Parquet, JSON or JSON Lines,
            gzipped or not.
        options: What the content cannot tell, such as `{"date_order": "day_first"}`, and how to
            reshape the table, such as `{"unpivot_values": "units"}`. `ReadOptions` has them all.

    Returns:
        The table, which `train`, `prescribe` and `backtest` accept. Its `frame` holds the values,
        and its `warnings` say what was guessed, changed or left out. A column that cannot be read
        is listed in its `faults`, and is an error only where it is used.

    Raises:
        InputError: An option is invalid; or the file is no table, is damaged, is over a limit, or
            cannot be reshaped as asked. The message names the place, and the option that helps.
        OSError: The path cannot be read.
    """
    options = parse(_OPTIONS, options or {})
    if not isinstance(file, bytes):
        with Path(file).open("rb") as stream:
            file = stream.read(limits.MAX_BYTES + 1)
    limits.require_bytes(len(file))
    return as_table(_source(_gunzip(file) if file[:2] == b"\x1f\x8b" else file, options), options)


def read_even_if_empty(
    file: bytes | str | PathLike[str], options: ReadOptions | Mapping[str, Any] | None = None
) -> Table:
    """As `read_table`, but a header alone gives a table of no rows, as when nothing is on order."""
    try:
        return read_table(file, options)
    except NoRowsError as error:
        columns = ((name, pd.Series(dtype="str")) for name in error.names)
        return as_table(Source.of_columns(columns, np.arange(0)))


def _source(content: bytes, options: ReadOptions) -> Source:
    if content.startswith((ZIP_MARK, XLS_MARK)):
        return read_workbook(content, options)
    if options.sheet is not None:
        raise InputError("The option sheet is set, but the file is not a workbook.")
    if content.startswith(b"PAR1\x15"):
        return read_parquet(content)
    for start, kind in _REFUSED.items():
        if content.startswith(start):
            raise InputError(f"The file is {kind}. Save the table as xlsx or CSV.")
    text, notes = as_utf8(content, options.encoding)
    if LOOKS_LIKE_JSON.match(text):
        return read_records(text, notes)
    return read_delimited(text, options, notes)


def _gunzip(content: bytes) -> bytes:
    """Unpacks twice: first only to measure, keeping nothing."""
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while stream.read(2**20):
                limits.require_bytes(stream.tell(), "The file, unpacked,")
            size = stream.tell()
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The gzip file is damaged: {error}") from None
