"""Numbers as a table shows them."""

import math

MISSING = "n/a"
SMALLEST_P = 1e-4


def figure(value: float) -> str:
    """Show four significant digits, or a whole number's all."""
    if not math.isfinite(value):
        return MISSING
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3e}" if value else "0"
    return f"{value:.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def statistic(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e6 else figure(value)


def probability(value: float) -> str:
    if math.isnan(value):
        return MISSING
    return f"<{SMALLEST_P:.4f}" if value < SMALLEST_P else f"{value:.4f}"
