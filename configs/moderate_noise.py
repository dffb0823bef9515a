"""The paper's moderate-noise comparison, and joint BP beside it."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "n": 1000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": 0.99,
        "sensitivity": 0.98,
        "schemes": (
            "individual",
            "individual2",
            "individual3",
            "dorfman2",
            "dorfman3",
            "grid",
            "bp_individual",
            "bp_dorfman",
            "abp1",
            "abp2",
            "abp3",
            "joint_bp",
            "joint_bp_accurate",
        ),
        "num_trials": 500,
        "seed": 0,
        "max_pool_size": None,
        "max_splits": None,
    }
    return ConfigDict(fields, type_safe=False)
