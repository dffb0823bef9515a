"""Our optimum beside the paper's table of parameters."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    fields = {
        "study": "tuning",
        "n": 1000,
        "priors": (0.005, 0.01, 0.05, 0.1),
        "specificity": (1.0, 0.99, 0.95),
        "sensitivity": (1.0, 0.98, 0.95),
        "schemes": ("bp_individual", "bp_dorfman", "abp1", "abp2", "abp3"),
        "false_positive_price": 10,
        "false_negative_price": 20,
        "num_trials": 200,
        "num_generations": 8,
        "seed": 0,
    }
    return ConfigDict(fields, type_safe=False)
