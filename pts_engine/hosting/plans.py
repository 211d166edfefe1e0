"""Stored tables and plans, without pandas."""

from pts_engine.buying.columns import exact
from pts_engine.buying.order_files import order_files
from pts_engine.deciding.rounding import figure
from pts_engine.monitoring.entries import Entry
from pts_engine.planning.amended import Amended
from pts_engine.planning.pipeline import as_open_orders, stamp, still_open
from pts_engine.planning.proposal import (
    Inputs,
    Proposal,
    planned_period,
    planned_rows,
    projected,
    propose,
    unlisted_columns,
    with_covariates,
    with_items,
)
from pts_engine.planning.stored import read_stored, renamed
