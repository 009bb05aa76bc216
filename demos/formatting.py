"""Text for the tables that the demos print."""

from typing import Any


def format_estimate(estimate: dict[str, Any], style: str) -> str:
    """Return a summary's estimate as text, such as "0.41 (0.35 to 0.48)". `style` is a format specification."""
    low, high = (format(end, style) for end in estimate["interval"] or (0, 0))
    return format(estimate["value"], style) + (f" ({low} to {high})" if low != high else "")
