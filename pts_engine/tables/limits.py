"""How large a table may be. Readers check these before they spend the memory."""

from pts_engine.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_WORKBOOK_BYTES = 2 * MAX_BYTES  # Its XML is several times as long as the same table in CSV.
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_LINE = 1_000_000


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
            raise InputError(f"The table has more than the limit of {limit:,} {what}. Send fewer.")
