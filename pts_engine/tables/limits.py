"""How large a table may be. Readers check these before they spend the memory."""

import re
from itertools import islice

import numpy as np

from pts_engine.errors import InputError

# A table is read whole, so these keep one file from exhausting a server's memory.
MAX_BYTES = 512 * 2**20
MAX_WORKBOOK_BYTES = 2 * MAX_BYTES  # Its XML is several times as long as the same table in CSV.
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_LINE = 1_000_000

_STRETCH = 2**18
"""Small enough to stay in the processor's cache, and large enough to outweigh NumPy's overhead."""


def require_bytes(size: int, what: str = "The file", limit: int | None = None) -> None:
    if size > (limit := limit or MAX_BYTES):
        raise InputError(
            f"{what} is larger than the limit of {limit / 2**20:,.0f} MiB. "
            "Send fewer rows or columns."
        )


def require_shape(rows: int, columns: int, cells: int = 0) -> None:
    for count, limit, what in [
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (cells or rows * columns, MAX_CELLS, "cells"),
    ]:
        if count > limit:
            way = ", or give `pts` a folder of Parquet files" * (what != "columns")
            raise InputError(
                f"The table has more than the limit of {limit:,} {what}. Send fewer{way}."
            )


def count_lines(text: bytes) -> int:
    """With any line ends, and whether or not the last line has one."""
    codes, ends, has_returns = np.frombuffer(text, np.uint8), 0, b"\r" in text
    for at in range(0, len(codes), _STRETCH):  # Several times faster than `bytes.count`.
        stretch = codes[at : at + _STRETCH + 1]
        feeds = stretch == ord("\n")
        ends += int(np.count_nonzero(feeds[:_STRETCH]))
        if has_returns:
            ends += int(np.count_nonzero((stretch[:-1] == ord("\r")) & ~feeds[1:]))
    return ends + (text[-1:] not in b"\n")


def count_filled_lines(text: bytes) -> int:
    """Those with more than spaces and delimiters. It is slower, so only for a text near a limit."""
    end = b"\n" if b"\n" in text else b"\r"
    empty = re.finditer(rb'%s(?=[ \t\r,;|"]*?%s)' % (end, end), text)
    return count_lines(text) - sum(1 for _ in islice(empty, MAX_ROWS + 1))
