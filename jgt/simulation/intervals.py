"""95% intervals that take the trial as the unit, because errors within a trial are correlated."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

Z = float(special.ndtri(0.975))


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def _t(num_trials: int) -> float:
    return float(special.stdtrit(num_trials - 1, 0.975))


def mean_from_sums(total: float, squares: float, num_trials: int) -> Estimate:
    """Student's interval; one trial gives none."""
    if num_trials < 2:
        return Estimate(total, math.nan, math.nan)
    average = total / num_trials
    variance = max(squares - total * average, 0) / (num_trials - 1)
    margin = _t(num_trials) * math.sqrt(variance / num_trials)
    return Estimate(average, average - margin, average + margin)


def mean(values: ArrayLike) -> Estimate:
    values = np.asarray(values, float)
    return mean_from_sums(values.sum(), (values**2).sum(), len(values))


def binomial(events: float, chances: float) -> Estimate:
    """The Clopper-Pearson interval, which does not collapse at zero events."""
    low = special.betaincinv(events, chances - events + 1, 0.025) if events > 0 else 0
    high = special.betaincinv(events + 1, chances - events, 0.975) if events < chances else 1
    return Estimate(events / chances, float(low), float(high))


def rate_from_sums(
    events: float, chances: float, products: np.ndarray, num_trials: int
) -> Estimate:
    """A ratio of totals, by Korn and Graubard's method.

    `products` is the 2 x 2 sum over trials of the outer product of (events, chances). The spread
    between trials sets an effective number of chances, at most the real one, for `binomial`.
    """
    if chances == 0:
        return Estimate(math.nan, 0, 1)
    rate = events / chances
    if num_trials < 2:
        return Estimate(rate, 0, 1)
    residual = np.array([1, -rate])
    spread = residual @ products @ residual * num_trials / (num_trials - 1)
    clustering = max(spread / (chances * rate * (1 - rate)), 1) if 0 < rate < 1 else 1
    effective = chances / clustering * (Z / _t(num_trials)) ** 2
    return binomial(rate * effective, effective)._replace(value=rate)


def rate(events: ArrayLike, chances: ArrayLike) -> Estimate:
    both = np.array(np.broadcast_arrays(events, chances), float)
    return rate_from_sums(both[0].sum(), both[1].sum(), both @ both.T, both.shape[1])


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """Treats the two as independent, which is cautious for schemes that faced the same truths."""
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = np.log(np.array(top, float)), np.log(np.array(bottom, float))
        if top.value == 0 or bottom.value == 0:
            return Estimate(*np.exp([a[0] - b[0], a[1] - b[2], a[2] - b[1]]).tolist())
        below, above = np.hypot(a[0] - a[1], b[2] - b[0]), np.hypot(a[2] - a[0], b[0] - b[1])
    return Estimate(*np.exp(a[0] - b[0] + np.array([0, -below, above])).tolist())
