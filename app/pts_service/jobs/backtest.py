"""A backtest of stored models. It needs pandas, so the service runs it in a child process."""

from typing import TYPE_CHECKING

from pts_service.runtime.processes import TimeLimit

if TYPE_CHECKING:
    from pts_engine.evaluation.backtest import Backtest


def backtest_time_limit(seconds: float) -> TimeLimit:
    return TimeLimit(
        seconds,
        f"The backtest reached its time limit of {seconds:g} s. Send fewer rows, use "
        "`pts evaluate`, which has no limit, or raise PTS_BACKTEST_TIME_LIMIT_SECONDS.",
    )


def backtest_stored(table: bytes, artifact: bytes, other: bytes | None = None) -> "Backtest":
    from pts_engine import MetaPolicy
    from pts_engine.tables.table import Table

    against = MetaPolicy.from_bytes(other) if other else None
    return MetaPolicy.from_bytes(artifact).evaluate(Table.from_parquet(table), against=against)
