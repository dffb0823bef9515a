"""The entropy and the marginals that one biregular design leaves, by its size."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "entropy",
        "n": 1000,
        "prior": 0.05,
        "specificity": (1.0, 0.99, 0.95),
        "sensitivity": (1.0, 0.98, 0.95),
        "tests_per_sample": tuple(step / 40 for step in range(25)),
        "histogram_sizes": (0.15, 0.25, 0.6),
        "split_size": 0.25,
        "num_trials": 2000,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
