"""A history of series becomes ordinary rows.

    rows -> Records -> one per series and period -> Panel -> features and a scale for each point
      `records`            `totals`              `panel`          `lags`, `featurizer`

Training, backtests and requests all take this one path, and none of it imports pandas.
"""
