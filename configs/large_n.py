"""The paper's schemes at n = 10,000, at all its priors and noise levels."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "n": 10_000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": (1.0, 0.99, 0.95),
        "sensitivity": (1.0, 0.98, 0.95),
        "schemes": (
            "individual",
            "individual2",
            "individual3",
            "dorfman2",
            "dorfman3",
            "grid",
            "comp",
            "dd",
            "bp_plain",
            "bp_individual",
            "bp_dorfman",
            "abp1",
            "abp2",
            "abp3",
        ),
        "num_trials": 200,
        "seed": 0,
        "max_pool_size": None,
        "max_splits": None,
    }
    return ConfigDict(fields, type_safe=False)
