"""The types of requests and reports, and how their parts are read and shown."""

from pts_engine.buying.results import Totals
from pts_engine.evaluation.comparison import Comparison
from pts_engine.evaluation.estimates import Estimate
from pts_engine.evaluation.own_rule import OwnRule
from pts_engine.evaluation.report import StockFigures
from pts_engine.evaluation.results import Earnings, PeriodEarnings, Results
from pts_engine.features.series.settings import parse_series
from pts_engine.problems.base import TimeLimit
from pts_engine.problems.terms import LONGEST_WAIT
from pts_engine.support.figures import amount
from pts_engine.support.parallel import cluster
from pts_engine.support.specification import (
    Amount,
    Name,
    Number,
    Specification,
    describe,
    parse,
    read_json,
)
from pts_engine.tables.columns import CLOCK, ColumnType
from pts_engine.tables.limits import MAX_ROWS, require_bytes
from pts_engine.tables.matching import Matcher, Stranger, fold
from pts_engine.tables.numerals import PERCENT
from pts_engine.tables.options import TableOptions
