"""Recorded decisions and actuals: reading them, scoring them, and their figures."""

from pts_engine.monitoring.actuals import (
    DECISION_ID,
    Reading,
    cumulative_form,
    read_actuals,
    with_actuals,
)
from pts_engine.monitoring.alerts import LOOKBACK, Alert, alerts_of
from pts_engine.monitoring.cases import Actual, Decision
from pts_engine.monitoring.performance import Performance, performance_of
from pts_engine.monitoring.periods import PeriodTally, add_up, amended
from pts_engine.monitoring.settling import Scorer, answered, stand_alone
from pts_engine.monitoring.snapshots import restored, snapshot_of
from pts_engine.monitoring.spec import ScoringSpec, stamp_of
