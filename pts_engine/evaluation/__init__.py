"""What decisions cost: scores, intervals, reports and backtests."""
