"""A backtest of stored models. It needs pandas, so the service runs it in a child process."""

from pydantic import BaseModel

from pts_engine import Progress, Report
from pts_engine.hosting.forms import Comparison
from pts_service.jobs.spec import BacktestSpec
from pts_service.runtime.processes import TimeLimit


def backtest_time_limit(seconds: float) -> TimeLimit:
    return TimeLimit(
        seconds,
        f"The backtest reached its time limit of {seconds:g} s. Send fewer rows, run it as "
        "a job or with `pts evaluate`, or raise PTS_BACKTEST_TIME_LIMIT_SECONDS.",
    )


class Evaluation(BaseModel):
    model: str
    version: int
    report: Report
    against: int | None
    comparison: Comparison | None


def backtest_stored(
    spec: BacktestSpec, table: bytes, artifacts: list[bytes], progress: Progress | None = None
) -> Evaluation:
    from pts_engine import MetaPolicy, Table

    own, *other = map(MetaPolicy.from_bytes, artifacts)
    found = own.evaluate(
        Table.from_parquet(table),
        against=other[0] if other else None,
        against_columns=spec.against_columns,
        against_rule=spec.against_rule.model_dump() if spec.against_rule else None,
        progress=progress,
    )
    return Evaluation(
        model=spec.name,
        version=spec.versions[0],
        report=found.report,
        against=spec.versions[1] if other else None,
        comparison=found.comparison,
    )
