"""Warnings about covariates."""

from collections.abc import Sequence

from pts_engine.tables.table import Table


def covariate_warnings(
    table: Table, covariates: Sequence[str], outcomes: Sequence[str]
) -> list[str]:
    return list(table.warnings)
