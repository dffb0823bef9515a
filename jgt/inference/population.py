"""Population dynamics: the law of BP's marginals on a biregular design as n goes to infinity.

Seen from one sample the design is then a tree with a planted truth. Two populations stand for the
messages that healthy and infected samples send. A step draws a pool's other members from the prior
and its reading from the assay, which covers noise too.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jgt.model import random
from jgt.model.assay import Assay

# Row 0 is of healthy samples and row 1 of infected ones.
Population = Float[Array, "2 members"]

# Renewing everyone at once lets sampling noise grow into the oscillation of parallel BP. So each
# step renews the populations in this many parts, one after another.
_PARTS = 8


class Tree(NamedTuple):
    prior: float
    assay: Assay
    pools_per_sample: int
    pool_size: int


def _pick(key: random.Key, population: Population, size: int, index: Array, count: int) -> Array:
    """For each of `size` members, the place of its partner number `index` of `count`.

    A population is exchangeable, so a run from a random place is as good a sample as any, and far
    quicker to read. Each index starts within a stretch of its own, lest a run come twice.
    """
    length = population.shape[1]
    share = random.uniform(key, 0) + (index + random.uniform(key, index + 1)) / count
    places = (share * length).astype(jnp.int32) % length + jnp.arange(size)
    return jnp.where(places < length, places, places - length)


def _read(population: Population, rows: Array, places: Array) -> Array:
    """An index of one part makes this lookup a third faster."""
    flat = population.ravel().at[rows * population.shape[1] + places]
    return flat.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _from_pools(key: random.Key, tree: Tree, odds: Population, size: int) -> Population:
    members, num_mates = jnp.arange(size), tree.pool_size - 1

    def add_mate(index: Array, pool: tuple[Array, Array]) -> tuple[Array, Array]:
        infected = random.uniform(random.fold(key, index + 2), members) < tree.prior
        mate = _read(odds, infected, _pick(random.fold(key, 1), odds, size, index, num_mates))
        return pool[0] / (1 + 1 / mate), pool[1] | infected

    empty = jnp.ones(size), jnp.zeros(size, bool)
    clean, has_infected = lax.fori_loop(0, num_mates, add_mate, empty)
    specificity, sensitivity = tree.assay.at_size(tree.pool_size)
    has_infected = jnp.stack([has_infected, jnp.ones(size, bool)])
    draws = random.uniform(random.fold(key, 0), jnp.arange(2 * size).reshape(2, size))
    positive = draws < jnp.where(has_infected, sensitivity, 1 - specificity)
    ratio = jnp.where(positive, (1 - specificity) / sensitivity, specificity / (1 - sensitivity))
    return jnp.where(jnp.isinf(ratio), jnp.inf, 1 - clean + ratio * clean)


def _from_samples(key: random.Key, tree: Tree, messages: Population, count: int) -> Population:
    def add_pool(index: Array, odds: Population) -> Population:
        places = _pick(key, messages, messages.shape[1], index, count)
        return odds * _read(messages, jnp.arange(2)[:, None], places)

    return lax.fori_loop(0, count, add_pool, jnp.full(messages.shape, 1 / tree.prior - 1))


@functools.partial(jax.jit, static_argnames="size")
def healthy_odds(key: random.Key, tree: Tree, size: int, num_steps: int) -> Population:
    """The posterior odds of being healthy, of `size` healthy and `size` infected samples."""

    part = -(-size // _PARTS)

    def renewed(index: ArrayLike, odds: Population, count: int, degree: int) -> Population:
        messages = _from_pools(random.fold(key, 2 * index), tree, odds, count)
        return _from_samples(random.fold(key, 2 * index + 1), tree, messages, degree)

    def step(index: Array, odds: Population) -> Population:
        fresh = renewed(index, odds, part, tree.pools_per_sample - 1)
        return lax.dynamic_update_slice_in_dim(odds, fresh, index % _PARTS * part, axis=1)

    cavity = lax.fori_loop(0, _PARTS * num_steps, step, jnp.full((2, size), 1 / tree.prior - 1))
    return renewed(_PARTS * num_steps, cavity, size, tree.pools_per_sample)


def certain_shares(prior: float, pools_per_sample: int, pool_size: int) -> tuple[float, float]:
    """Under perfect tests, the shares of healthy and of infected samples that logic settles."""
    dirty = 1 - (1 - prior) ** (pool_size - 1)
    mate_cleared = (1 - prior) * (1 - dirty ** (pools_per_sample - 1))
    alone = mate_cleared ** (pool_size - 1)
    return 1 - dirty**pools_per_sample, 1 - (1 - alone) ** pools_per_sample
