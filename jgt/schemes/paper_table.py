"""The paper's table of parameters, and the rule that extends it to any setting."""

import math

import numpy as np

from jgt.model import information
from jgt.model.assay import Assay
from jgt.model.setting import Setting

PRIORS = (0.005, 0.01, 0.05, 0.1)
NOISE_LEVELS = {
    "noiseless": Assay(specificity=1.0, sensitivity=1.0),
    "moderate_noise": Assay(specificity=0.99, sensitivity=0.98),
    "high_noise": Assay(specificity=0.95, sensitivity=0.95),
}

# One row per noise level, one entry per prior. Without noise the paper has no abp2 or abp3, so
# they take abp1's row.
_NOISELESS_SIZES, _NOISELESS_FACTORS = (0.035, 0.075, 0.28, 0.125), (1, 1, 1, 0.25)
FIRST_STAGE_SIZES = {
    "bp_individual": ((0.05, 0.08, 0.23, 0.3), (0.09, 0.12, 0.37, 0.7), (0.11, 0.16, 0.45, 0.34)),
    "bp_dorfman": ((0.045, 0.075, 0.28, 0.125), (0.05, 0.075, 0.24, 0.1), (0.045, 0.1, 0.16, 0.1)),
    "abp1": (_NOISELESS_SIZES, (0.05, 0.085, 0.18, 0.15), (0.05, 0.1, 0.16, 0.1)),
    "abp2": (_NOISELESS_SIZES, (0.075, 0.12, 0.4, 0.5), (0.02, 0.03, 0.36, 0.325)),
    "abp3": (_NOISELESS_SIZES, (0.075, 0.085, 0.4, 0.55), (0.02, 0.03, 0.4, 0.5)),
}
SECOND_STAGE_FACTORS = {
    "abp1": (_NOISELESS_FACTORS, (2, 2, 2, 4), (2, 2, 2, 2)),
    "abp2": (_NOISELESS_FACTORS, (8, 8, 2, 2), (8, 8, 2, 2)),
    "abp3": (_NOISELESS_FACTORS, (8, 8, 2, 2), (8, 8, 2, 2)),
}

# From about here on no pooling saves tests.
POOLING_LIMIT = 0.3
# A first-stage pool holds at most this many infected samples on average.
_MAX_LOAD = 1.1


def nearest(setting: Setting) -> tuple[int, int]:
    """The noise level nearest in capacity, and the prior nearest in ratio, as indices."""
    capacities = [information.capacity(assay) for assay in NOISE_LEVELS.values()]
    gaps = np.abs(np.array(capacities) - information.capacity(setting.assay))
    level = 0 if setting.assay.is_perfect else 1 + int(np.argmin(gaps[1:]))
    return level, int(np.argmin(np.abs(np.log(max(setting.prior, 1e-12) / np.array(PRIORS)))))


def bound_ratio(setting: Setting) -> float:
    """The setting's information bound over that of the nearest setting in the table."""
    level, column = nearest(setting)
    there = information.tests_bound(PRIORS[column], list(NOISE_LEVELS.values())[level])
    return float(information.tests_bound(setting.prior, setting.assay) / there)


def first_stage_size(scheme: str, setting: Setting) -> float:
    """The nearest entry, scaled by the information bound."""
    if setting.prior >= POOLING_LIMIT:
        return 1.0
    level, column = nearest(setting)
    size = FIRST_STAGE_SIZES[scheme][level][column] * bound_ratio(setting)
    return float(f"{max(size, -math.log1p(-setting.prior) / _MAX_LOAD):.4g}")


def second_stage_factor(scheme: str, setting: Setting) -> float:
    level, column = nearest(setting)
    return float(SECOND_STAGE_FACTORS[scheme][level][column])
