"""Rows as a table."""

from pts_engine.tables.building import as_table
