"""Users' tables: reading files, typing columns and encoding covariates.

Serving needs only `columns` and `encoding`, which therefore import no pandas.
"""
