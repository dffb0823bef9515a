"""Fitting the prevalence and the assay by maximising the Bethe evidence."""

import functools
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy import sparse

from jgt.designs.design import Design
from jgt.inference import bethe, bp, messages, profiles
from jgt.inference.decoding import Experiment
from jgt.model import assay as assays
from jgt.model import random
from jgt.model.assay import MISSING, Assay, Results

NAMES = ("prevalence", "sensitivity", "specificity")

# The ends of each range. Exactly 0 or 1 would make some results impossible.
_LOW, _HIGH = np.array([1e-9, 0.5, 0.5]), np.full(3, 1 - 1e-7)
# Up to this many samples in pools, the evidence may well have several peaks, and BP is quick.
_MAX_THOROUGH_TRANSFERS = 10_000
_OPTIONS = bp.Options(tolerance=1e-6, max_sweeps=150)


class Fitted(NamedTuple):
    """`status` is "fitted", "given", "assumed" or "not identified"."""

    estimate: float
    low: float
    high: float
    status: str


class Fit(NamedTuple):
    parameters: dict[str, Fitted]
    converged: bool


class Data(Protocol):
    """An experiment under some model, as a pytree."""

    def log_evidence(self, values: Float[Array, "3"]) -> tuple[Array, tuple[Array, "Data"]]:
        """Given the values of `NAMES`, and differentiable in them.

        Also whether BP converged, and the experiment to ask next, which may keep BP's messages.
        """


class _Binary(NamedTuple):
    design: Design
    results: Results
    dilution: float
    contamination: float

    def log_evidence(self, values: Float[Array, "3"]) -> tuple[Array, tuple[Array, Data]]:
        evidence, converged = _log_evidence(values, self)
        return evidence, (converged, self)


def _log_evidence(values: Float[Array, "3"], data: _Binary) -> tuple[Array, Array]:
    """At BP's fixed point its gradient is that of the expected log-probability, beliefs fixed."""

    def model(values: Array) -> tuple[Array, assays.Evidence]:
        assay = Assay(values[2], values[1], data.dilution, data.contamination)
        return jnp.full(data.design.num_samples, values[0]), assays.evidence(assay, data.results)

    prior, evidence = model(lax.stop_gradient(values))
    graph = messages.graph(data.design, evidence, prior)
    beliefs = bp.run(jnp.asarray(random.seed_key(0)), graph, _OPTIONS)
    found = bethe.bethe(data.design, evidence, prior, beliefs)

    def expected_log(chance: Array, if_so: Array, if_not: Array) -> Array:
        logs = (jnp.log(jnp.where(side > 0, side, 1)) for side in (if_so, if_not))
        return (chance * next(logs) + (1 - chance) * next(logs)).sum()

    prior, evidence = model(values)
    expected = expected_log(beliefs.marginals, prior, 1 - prior)
    expected += expected_log(found.all_healthy, *evidence)
    return found.log_evidence + expected - lax.stop_gradient(expected), beliefs.converged


@jax.jit
def _evaluate(
    data: Data, values: Float[Array, "3"]
) -> tuple[tuple[Array, tuple[Array, Data]], Array]:
    return jax.value_and_grad(data.log_evidence, has_aux=True)(values)


def fit(
    experiment: Experiment,
    given: Mapping[str, float],
    dilution: float = 0.0,
    contamination: float = 0.0,
) -> Fit:
    """`fit_to` for pools that read positive or negative."""
    data = _Binary(experiment.design, experiment.results(), float(dilution), float(contamination))
    valid = experiment.members[experiment.readings != MISSING]
    return fit_to(data, valid, int((experiment.readings == 1).sum()), given)


def fit_to(
    data: Data,
    valid: sparse.csr_array,
    num_positive: int,
    given: Mapping[str, float],
) -> Fit:
    """Fits what is not `given`, with 95% profile-likelihood intervals.

    `valid` has the members of the pools with a result, and `num_positive` of those are positive.
    Where no sample is in two pools, errors of the assay look just like another prevalence. The
    assay is then assumed perfect.
    """
    overlaps = valid.nnz > 0 and valid.sum(axis=0).max() > 1
    known = {name: Fitted(value, value, value, "given") for name, value in given.items()}
    if not overlaps:
        known = {name: Fitted(1.0, 1.0, 1.0, "assumed") for name in NAMES[1:]} | known
    free = np.array([name not in known for name in NAMES])
    fixed = np.array([known[name].estimate if name in known else 0.5 for name in NAMES])
    positive = (num_positive + 0.5) / (valid.shape[0] + 1)
    guess = 1 - (1 - positive) ** (max(valid.shape[0], 1) / max(valid.nnz, 1))
    start = np.array([guess, 0.95, 0.95])
    with jax.enable_x64():
        data = jax.device_put(data)

        @functools.cache
        def evaluate(*point: float) -> tuple[float, np.ndarray, bool]:
            nonlocal data
            values = fixed.copy()
            values[free] = point
            (evidence, (converged, data)), gradient = _evaluate(data, values)
            return float(evidence), np.asarray(gradient)[free], bool(converged)

        surface = profiles.Surface(lambda point: evaluate(*point)[:2], _LOW[free], _HIGH[free])
        found = profiles.estimates(surface, start[free], valid.nnz <= _MAX_THOROUGH_TRANSFERS)
        converged = evaluate(*found.best)[2]
    for index, best, low, high in zip(np.flatnonzero(free), *found, strict=True):
        unbounded = low == _LOW[index] and (index > 0 or high == _HIGH[index])
        status = "not identified" if unbounded else "fitted"
        known[NAMES[index]] = Fitted(_rounded(best), _rounded(low), _rounded(high), status)
    return Fit({name: known[name] for name in NAMES}, converged)


def _rounded(value: float) -> float:
    """The ends of the ranges stand for 0 and 1."""
    return 1.0 if value == _HIGH[0] else round(float(value), 8)
