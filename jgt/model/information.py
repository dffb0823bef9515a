"""Information bounds, in nats."""

import numpy as np
from numpy.typing import ArrayLike

from jgt.model.assay import Assay


def binary_entropy(p: ArrayLike) -> np.ndarray:
    both = np.stack([np.asarray(p, float), 1 - np.asarray(p, float)])
    return -np.sum(both * np.log(np.where(both > 0, both, 1)), axis=0)


def pool_information(assay: Assay, all_healthy: ArrayLike, pool_size: ArrayLike) -> np.ndarray:
    """What one reading tells about a pool that is free of infection with that chance."""
    clean = np.asarray(all_healthy, float)
    specificity, sensitivity = assay.at_size(pool_size, np)
    noise = clean * binary_entropy(specificity) + (1 - clean) * binary_entropy(sensitivity)
    return binary_entropy(assay.positive_probability(clean, pool_size)) - noise


def capacity(assay: Assay) -> float:
    """The most that one test can tell: the capacity of the undiluted assay as a channel."""
    return float(pool_information(assay, np.linspace(0, 1, 4001), 1).max())


def tests_bound(prior: ArrayLike, assay: Assay, error_rate: ArrayLike = 0.0) -> np.ndarray:
    """Fewest tests per sample for any scheme that misclassifies that share of the samples.

    This is the rate-distortion function of the priors over the assay's capacity.
    """
    needed = np.mean(binary_entropy(prior)) - binary_entropy(np.minimum(error_rate, 0.5))
    return np.maximum(needed, 0) / capacity(assay)
