"""BP's marginals against Glauber dynamics, and against the truth."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "glauber",
        "n": 1000,
        "prior": 0.05,
        "specificity": (1.0, 0.95),
        "sensitivity": (1.0, 0.95),
        "tests_per_sample": 0.25,
        "num_designs": 12,
        "num_chains": 64,
        "num_sweeps": 400,
        "num_trials": 2000,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
