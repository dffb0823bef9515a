"""Parallel updates oscillate; the other schedules converge, from either start."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "oscillation",
        "n": 1000,
        "prior": 0.05,
        "specificity": 1.0,
        "sensitivity": 1.0,
        "tests_per_sample": 0.2,
        "schedules": ("parallel", "damped", "single_edge", "blocks"),
        "num_trials": 100,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
