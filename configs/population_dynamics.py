"""The law of the marginals as n goes to infinity, against BP at n = 10,000."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "population_dynamics",
        "n": 10_000,
        "prior": 0.05,
        "specificity": (1.0, 0.95),
        "sensitivity": (1.0, 0.95),
        "pools_per_sample": (1, 2, 3, 4, 5, 6, 8),
        "population_size": 1_000_000,
        "num_steps": 25,
        "num_trials": 200,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
