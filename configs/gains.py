"""Joint BP against abp1 and abp3 in the paper's 12 settings, with enough trials to tell."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "gains",
        "n": 1000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": (1.0, 0.99, 0.95),
        "sensitivity": (1.0, 0.98, 0.95),
        "schemes": ("dorfman2", "abp1", "abp3", "joint_bp", "joint_bp_accurate"),
        "num_trials": 20_000,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
