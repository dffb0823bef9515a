"""What 2, 3, 5 and 10 stages buy joint BP, with and without noise."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "stages",
        "n": 1000,
        "priors": (0.01, 0.05),
        "specificity": (1.0, 0.95),
        "sensitivity": (1.0, 0.95),
        "schemes": ("joint_bp",),
        "parameters": {"joint_bp": {"num_stages": (2, 3, 5, 10)}},
        "num_trials": 2000,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
