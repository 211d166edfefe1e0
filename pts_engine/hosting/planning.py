"""Setting up a model from a file, and the next rows to plan."""

from pts_engine.planning.joining import joined, with_sold_out
from pts_engine.planning.preview import preview
from pts_engine.planning.roles import Proposal, has_periods_as_columns, propose, role_of
from pts_engine.planning.rows import next_rows
