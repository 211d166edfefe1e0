"""A backtest of stored models. It needs pandas, so the service runs it in a child process."""

from pts_engine import MetaPolicy
from pts_engine.insight.backtest import Backtest


def backtest_stored(table: bytes, artifact: bytes, other: bytes | None = None) -> Backtest:
    from pts_engine.tables.table import Table

    against = MetaPolicy.from_bytes(other) if other else None
    return MetaPolicy.from_bytes(artifact).evaluate(Table.from_parquet(table), against=against)
