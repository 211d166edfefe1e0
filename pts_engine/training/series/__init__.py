"""Training on series: the same steps as for any table, on the rows that a panel yields."""
