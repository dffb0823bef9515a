"""References that share no code with the product, and small conveniences."""

import itertools
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the reference data {name} is not here")
    return path


def brute_force(pools, results, prior, specificity, sensitivity):
    """Marginals, log evidence and entropy, from every state in turn."""
    states = np.array(list(itertools.product((0, 1), repeat=len(prior))))
    weights = np.where(states, prior, 1 - np.array(prior)).prod(axis=1)
    for pool, result in zip(pools, results, strict=True):
        if result is not None:
            hit = states[:, list(pool)].any(axis=1)
            if result:
                weights *= np.where(hit, sensitivity, 1 - specificity)
            else:
                weights *= np.where(hit, 1 - sensitivity, specificity)
    if weights.sum() == 0:
        return None
    posterior = weights / weights.sum()
    entropy = -np.sum(posterior[posterior > 0] * np.log(posterior[posterior > 0]))
    return posterior @ states, np.log(weights.sum()), entropy


def random_experiment(rng, n, pools_per_sample, pool_size, prior, specificity, sensitivity):
    pools = [
        part.tolist()
        for _ in range(pools_per_sample)
        for part in np.array_split(rng.permutation(n), n // pool_size)
    ]
    truth = rng.random(n) < prior
    results = [
        int(rng.random() < (sensitivity if truth[p].any() else 1 - specificity)) for p in pools
    ]
    return pools, results, truth


def standard_error(row, name):
    return (row[f"{name}_high"] - row[f"{name}_low"]) / 3.92


def assert_within(row, name, expected, errors=4):
    assert abs(row[name] - expected) <= errors * standard_error(row, name) + 1e-9, (
        name,
        row[name],
        expected,
    )


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
