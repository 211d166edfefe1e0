"""The made-up tables, as files hold them."""

from typing import Any

from pts_engine.generators.examples import draw_tables


def example_rows(name: str, rows: int | None, seed: int) -> dict[str, list[list[Any]]]:
    """Each table's header and then its rows. Dates have no time, and an empty cell is None."""
    found = {}
    for title, table in draw_tables(name, rows, seed).items():
        days = {str(column): table[column].dt.date for column in table.select_dtypes("datetime")}
        cells = table.assign(**days).astype(object).where(table.notna(), None)
        found[title] = [list(table.columns), *cells.to_numpy().tolist()]
    return found
