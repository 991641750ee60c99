"""Numbers rounded to their precision, and other small turns of wording."""

import math


def number(value: float, se: float = math.nan, *, percent: bool = False) -> str:
    """`value` to the second significant digit of its standard error, or to four digits without one."""
    if not math.isfinite(value):
        return "–"
    if percent:
        # Beyond ten decimals a share holds only the arithmetic's rounding.
        return number(round(100 * value, 10) + 0.0, round(100 * se, 10)) + "%"
    if 1e-12 * abs(value) < se < math.inf:
        decimals = 1 - math.floor(math.log10(se))
        return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
    decimals = 0 if value == 0 else max(3 - math.floor(math.log10(abs(value))), 0)
    written = f"{value:,.{decimals}f}"
    return written.rstrip("0").rstrip(".") if decimals else written


def chance(probability: float) -> str:
    """A probability that never claims certainty."""
    if math.isnan(probability):
        return "unknown"
    if probability > 0.999:
        return "over 99.9%"
    return "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def lowered(title: str) -> str:
    """A title as it stands inside a sentence."""
    return title[:1].lower() + title[1:]
