"""Times as users write them."""

import re

_SECONDS = {"h": 3600, "m": 60, "min": 60, "s": 1}
_SPAN = r"(\d+(?:\.\d+)?)\s*(h|min|m|s)\s*"


def seconds_in(text: str) -> float:
    """Read a time such as "20m" or "1h 30m". Return 0 for any other text."""
    text = text.strip().lower()
    if not re.fullmatch(f"(?:{_SPAN})+", text):
        return 0.0
    return sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(_SPAN, text))
