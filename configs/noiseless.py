"""The paper's comparison under perfect tests, and joint BP beside it."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "n": 1000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": 1.0,
        "sensitivity": 1.0,
        "schemes": (
            "individual",
            "dorfman2",
            "dorfman3",
            "grid",
            "bp_individual",
            "bp_dorfman",
            "abp1",
            "joint_bp",
            "joint_bp_accurate",
        ),
        "num_trials": 500,
        "seed": 0,
        "max_pool_size": None,
        "max_splits": None,
    }
    return ConfigDict(fields, type_safe=False)
