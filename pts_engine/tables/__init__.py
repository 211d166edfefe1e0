"""Users' tables: reading files, typing columns and encoding covariates.

    bytes -> Source (cells as written) -> Table (typed columns) -> features
      `reading`, `formats`       `inference`, `pivot`      `encoding`

Serving needs only `options`, `encoding` and what they import, which therefore import no pandas.
"""
