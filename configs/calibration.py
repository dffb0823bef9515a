"""Whether joint BP's probabilities come true as often as they say."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "calibration",
        "n": 1000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": (0.99, 0.95),
        "sensitivity": (0.98, 0.95),
        "schemes": ("joint_bp",),
        "num_trials": 4000,
        "seed": 1,
    }
    return ConfigDict(fields, type_safe=False)
