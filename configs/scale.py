"""Batches of 100 to 10,000, and how plain BP suffers when the number of infected varies."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "scale",
        "n": (100, 1000, 10_000),
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": 0.95,
        "sensitivity": 0.95,
        "schemes": ("dorfman2", "bp_plain", "bp_dorfman", "abp1"),
        "num_trials": 1000,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
