"""BP over the levels, and what its fixed point says of the pools and of the evidence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.inference import bp, loads
from jgt.inference.graphs import Messages
from jgt.model import random

OPTIONS = bp.Options(tolerance=1e-7, max_sweeps=300)


def _shares(weights: Array) -> Array:
    return weights / (weights.sum(axis=-1, keepdims=True) + jnp.finfo(weights.dtype).tiny)


class _Graph(loads.Graph):
    def marginals(self, weights: Array) -> Array:
        """BP stops when these rest. With the mean level added, it waits for the Cts too."""
        levels = jnp.arange(weights.shape[-1])
        scores = jnp.where(levels > 0, 1 + levels / len(levels), 0)
        return weights @ scores / (weights.sum(axis=-1) + self.negligible)


class Beliefs(NamedTuple):
    """`log_evidence` is Bethe's, of the likelihoods as they were given. It is exact on trees."""

    samples: Float[Array, "samples levels"]
    pools: Float[Array, "pools levels"]
    log_evidence: Float[Array, ""]
    converged: Bool[Array, ""]


@jax.jit
def run(
    model: loads.Loads,
    design: Design,
    likelihoods: loads.Likelihoods,
    options: bp.Options = OPTIONS,
) -> Beliefs:
    return run_from(None, model, design, likelihoods, options)[0]


def run_from(
    start: Messages | None,
    model: loads.Loads,
    design: Design,
    likelihoods: loads.Likelihoods,
    options: bp.Options,
) -> tuple[Beliefs, Messages]:
    """From the prior or from an earlier run's messages. Also gives those that it ends with."""
    graph = _Graph(*model.graph(design, likelihoods))
    found = bp.run(jnp.asarray(random.seed_key(0)), graph, options, start)
    log_total = jnp.log(found.weights.sum(axis=-1))

    def add_block(state: tuple[Array, Array], block: tuple[Array, Array]) -> tuple[tuple, None]:
        (at_most, log_edges), (pools, messages) = state, block
        cavity = found.weights / messages
        at_most = designs.multiply_into_pools(at_most, pools, graph.to_pool(cavity))
        return (at_most, log_edges + (log_total - jnp.log(cavity.sum(axis=-1))).sum()), None

    empty = jnp.ones_like(likelihoods), jnp.zeros((), likelihoods.dtype)
    (at_most, log_edges), _ = jax.lax.scan(add_block, empty, (design.pools, found.messages))
    pools = likelihoods * jnp.maximum(jnp.diff(at_most, axis=-1, prepend=0), 0)
    log_evidence = jnp.log(pools.sum(axis=-1)).sum() + log_total.sum() - log_edges
    beliefs = Beliefs(_shares(found.weights), _shares(pools), log_evidence, found.converged)
    return beliefs, found.messages
