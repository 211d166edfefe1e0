"""How figures are written for people."""


def amount(value: float) -> str:
    """A sum of money or of units: whole above 100, else three significant digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 9) + 0.0:.3g}"
