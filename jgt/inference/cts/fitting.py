"""Fitting the prevalence and the assay to Cts, so that samples lost to dilution count too."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jgt.designs.design import Design
from jgt.inference import bp, fitting, loads
from jgt.inference.cts import problem, propagation
from jgt.inference.graphs import Messages
from jgt.model.assay import POSITIVE, Assay
from jgt.model.qpcr import Qpcr

# The evidence is stationary at a fixed point, so its error is about the square of this.
_OPTIONS = bp.Options(tolerance=1e-5, max_sweeps=propagation.OPTIONS.max_sweeps)
# From this many transfers on, BP takes long, so each run goes on from the last.
_LARGE = 20_000
# Such a run's tolerance is this share of the search's step, within these bounds. So a leap is
# cheap, and the small steps that measure curvature or end a search are precise.
_STEP_SHARE, _TIGHTEST, _LOOSEST = 0.03, 1e-6, 1e-2


class _Run(NamedTuple):
    values: Float[Array, "3"]
    messages: Messages

    def options(self, values: Float[Array, "3"]) -> bp.Options:
        """For the next run. The step in the prevalence is relative."""
        steps = jnp.abs(values - self.values).at[0].divide(values[0])
        tolerance: Any = jnp.where(self.values[0] > 0, _STEP_SHARE * steps.max(), 0)
        return dataclasses.replace(_OPTIONS, tolerance=tolerance.clip(_TIGHTEST, _LOOSEST))


class _Data(NamedTuple):
    """A `fitting.Data`. Without a `last` run, BP starts from the prior each time."""

    model: loads.Loads
    design: Design
    wells: problem.Wells
    last: _Run | None = None

    def log_evidence(self, values: Float[Array, "3"]) -> tuple[Array, tuple[Array, "_Data"]]:
        """Its gradient is that of the expected log-probability, with BP's beliefs held fixed."""
        prevalence, sensitivity, specificity = values
        assay = self.model.assay._replace(specificity=specificity, sensitivity=sensitivity)
        model = self.model._replace(prior=jnp.full_like(self.model.prior, prevalence), assay=assay)
        likelihoods, scale = problem.pool_likelihoods(model, self.wells, self.design.pool_capacity)
        fixed, after = lax.stop_gradient((model, self.design, likelihoods)), self
        if self.last is None:
            beliefs = propagation.run(*fixed, _OPTIONS)
        else:
            options = self.last.options(point := lax.stop_gradient(values))
            beliefs, messages = propagation.run_from(self.last.messages, *fixed, options)
            after = self._replace(last=_Run(point, messages))
        healthy, infected = beliefs.samples[:, 0].sum(), beliefs.samples[:, 1:].sum()
        expected = healthy * jnp.log1p(-prevalence) + infected * jnp.log(prevalence)
        expected += (beliefs.pools * jnp.log(likelihoods)).sum()
        slope = expected - lax.stop_gradient(expected)
        return beliefs.log_evidence + scale + slope, (beliefs.converged, after)


def fit(
    experiment: problem.Experiment, given: Mapping[str, float], assay: Assay, qpcr: Qpcr
) -> fitting.Fit:
    """As `fitting.fit_to`. Of the `assay`, only dilution and contamination count."""
    design, wells = experiment.design, experiment.wells
    model = problem.model(np.zeros(design.num_samples), assay, qpcr, problem.COARSE_LEVELS)
    num_positive = len(np.unique(wells.pools[wells.readings == POSITIVE]))
    data = _Data(model, design, wells)
    if experiment.members.nnz >= _LARGE:
        with jax.enable_x64():
            silence = jnp.ones((*design.pools.shape, problem.COARSE_LEVELS))
            data = data._replace(last=_Run(jnp.zeros(3), silence))
    return fitting.fit_to(data, experiment.members, num_positive, given)
