"""Why a model decides as it does, and how well: explanations, its trees in words, backtests."""
