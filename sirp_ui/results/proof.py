"""What a proven bound says of a plan, in words that are true."""

import math

_ROUNDING_NOISE = 1e-9


def against_the_best(cost: float, lower_bound: float | None) -> str:
    """Such as "at most 9% above the best possible plan". Rounded up, and relative to the bound, not to the cost."""
    if lower_bound is None or not math.isfinite(lower_bound):
        return "no bound proven"
    excess = cost - lower_bound
    if excess <= _ROUNDING_NOISE * abs(cost):
        return "the best possible plan"
    if lower_bound <= 0:
        return f"at most {_rounded_up(excess, 2):,.2f} above the best possible plan"
    percent = 100 * excess / lower_bound
    decimals = 0 if percent > 3 else 1 if percent > 0.1 else 2
    return f"at most {_rounded_up(percent, decimals):,.12g}% above the best possible plan"


def _rounded_up(number: float, decimals: int) -> float:
    return max(1, math.ceil(number * 10**decimals - _ROUNDING_NOISE)) / 10**decimals
