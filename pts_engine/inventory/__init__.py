"""Stock as a system that is played: how it moves, when it may be ordered, and how much to order."""
