"""The numbers that shape the features of series. A model stores those that it was trained with."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Artifacts of format 2 store none, and rely on these defaults."""

    floor: float = 0.25
    """A scale is the expected outcome plus this share of a typical sale, so that a slow mover's
    rare sale is a few scales and not hundreds."""
    smoothing: tuple[float, ...] = (0.5, 0.2, 0.07, 0.02)
    """The weights of exponential smoothing: memories of about 2, 5, 15 and 50 periods."""
    largest_ratio: float = 30.0
    largest_surprise: float = 6.0
    """In scales. Outcomes and errors are capped there, so that one cannot dominate a mean."""
    far: float = 2.0
    far_in_a_new_season: float = 5.0
    far_from_few: float = 20.0
    """How many times the others an outcome must be to count as a lone peak. It takes more where it
    may be a season that was not seen yet, or where there are few sales to compare it with."""
    few_sales: int = 10
    """Among fewer, the third highest is no longer near the top."""
    prior_variance: float = 0.09
    prior_count: float = 1.0
    """Until errors are known, demand is taken to vary by 30%. That counts as one error."""
    stands_out: float = 2.0
    evidence: float = 5.0
    """In a series' mean errors: what most like days must show for a yearly peak, and what all must
    show together. Every day of every series is tested, so the bar is high."""
    apart: float = 1.25
    """The factor between a yearly peak and its neighbours. What rises more gently is a season."""
