"""The orders in which BP can update its messages."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, DTypeLike, Float, Int

from jgt.arrays import bucket, get_row, set_row
from jgt.designs import design as designs
from jgt.designs.design import NO_POOL, Design
from jgt.inference import graphs
from jgt.inference.graphs import Graph, Messages, Weights
from jgt.inference.products import of_pools
from jgt.model import random

SCHEDULES = ("blocks", "damped", "parallel", "single_edge")
DAMPING = 0.5
# The few runs that still cycle after this many block sweeps go on with damping.
_PATIENCE = 20
# A long design is scanned so many blocks at a time, which skips most of its padding.
_GROUP = 4
# Likewise, the products of so many pools are reset at a time.
_PIECE = 1024


class Tour(NamedTuple):
    """The blocks in the order of their updates, then the padding; and the successor of each."""

    order: Int[Array, " blocks"]
    following: Int[Array, " blocks"]


class Cursor(NamedTuple):
    """All messages, and the samples' cavities towards the block that is updated next.

    `products` is room for those of the pools. Its length is a power of two, for `to_members`.
    """

    messages: Messages
    cavity: Weights
    products: Float[Array, "slots ..."]


# Within a sweep, with the number of blocks done.
_Sweep = tuple[Array, Cursor]


def random_tour(key: random.Key, design: Design) -> Tour:
    """One order serves all sweeps, which settles about a tenth sooner than a new one each time."""
    steps, count = jnp.arange(design.block_capacity, dtype=jnp.int32), design.num_blocks
    lots = jnp.where(steps < count, random.bits(key, steps), jnp.uint32(2**31))
    # XLA would draw the lots anew for each pair of blocks, if they ended in a shift.
    lots = lax.div(lots, jnp.where(steps < count, 2, 1).astype(jnp.uint32))
    earlier = (lots < lots[:, None]) | ((lots == lots[:, None]) & (steps < steps[:, None]))
    order = earlier.sum(axis=1, dtype=jnp.int32)
    return Tour(order, jnp.where(steps + 1 == count, order[0], jnp.roll(order, -1)))


def damping(num_sweeps: Array, dtype: DTypeLike) -> Array:
    """The share of each old message that the block schedule keeps, after so many sweeps."""
    return jnp.where(num_sweeps < _PATIENCE, 0, DAMPING).astype(dtype)


def cursor(tour: Tour, graph: Graph, messages: Messages, weights: Weights) -> Cursor:
    """At the start of a sweep."""
    num_pools, *further = graph.coupling.shape
    products = jnp.zeros((bucket(num_pools), *further), graph.coupling.dtype)
    return Cursor(messages, weights / get_row(messages, tour.order[0]), products)


def _bare(graph: Graph, products: Array) -> Array:
    """The products, with that of each pool in use set back to its coupling."""
    size = len(graph.coupling)

    def copy(count: int, piece: ArrayLike, products: Array) -> Array:
        first = jnp.minimum(piece * count, size - count).astype(jnp.uint32)
        coupling = lax.dynamic_slice_in_dim(graph.coupling, first, count)
        return lax.dynamic_update_slice_in_dim(products, coupling, first, 0)

    if size <= 3 * _PIECE:
        return copy(size, 0, products)
    num_pieces = jnp.int32(graph.design.num_pools + _PIECE - 1) // _PIECE
    return lax.fori_loop(jnp.int32(0), num_pieces, functools.partial(copy, _PIECE), products)


def weights_at(tour: Tour, cursor: Cursor) -> Weights:
    """Between two sweeps."""
    return cursor.cavity * get_row(cursor.messages, tour.order[0])


def blocks(tour: Tour, graph: Graph, cursor: Cursor, damping: ArrayLike) -> Cursor:
    """A block's pools share no sample, so updating them together equals updating them in turn."""
    design = graph.design

    def update(state: Cursor, index: Array, old: Weights) -> Cursor:
        messages, cavity, products = state
        block = get_row(tour.order, index)
        pools, sent = get_row(design.pools, block), graph.to_pool(cavity)
        # A pool is in one block only, so its product is still the bare coupling here.
        products = designs.multiply_into_pools(products, pools, sent)
        fresh = graphs.from_pools(graph, products, pools, sent)
        messages = set_row(messages, block, fresh * (1 - damping) + old * damping)
        # Reading after the write lets XLA update `messages` in place.
        following = get_row(messages, get_row(tour.following, index))
        return Cursor(messages, cavity * (get_row(messages, block) / following), products)

    def step(state: _Sweep, _: None) -> tuple[_Sweep, None]:
        index, cursor = state
        # If this were read inside the branch, XLA would copy all messages at each step.
        old = get_row(cursor.messages, get_row(tour.order, index))
        cursor = lax.cond(
            index < design.num_blocks, update, lambda same, *_: same, cursor, index, old
        )
        return (index + 1, cursor), None

    def scan(length: int, state: _Sweep) -> _Sweep:
        return lax.scan(step, state, length=length)[0]

    start = jnp.int32(0), cursor._replace(products=_bare(graph, cursor.products))
    if design.block_capacity <= 2 * _GROUP:
        return scan(design.block_capacity, start)[1]
    group = functools.partial(scan, _GROUP)
    return lax.while_loop(lambda state: state[0] < design.num_blocks, group, start)[1]


def parallel(graph: Graph, messages: Messages, weights: Weights, damping: ArrayLike) -> Messages:
    """Update every message at once. Without damping this oscillates on the paper's designs."""
    fresh = graphs.all_from_pools(graph, graph.to_pool(weights / messages))
    return fresh * (1 - damping) + messages * damping


def single_edge(key: random.Key, graph: Graph, messages: Messages, weights: Weights) -> Messages:
    """The paper's schedule: a random edge, then a coin for the direction to update.

    A sweep updates each message once on average. It is a slow reference, with no vector work.
    """
    design = graph.design

    def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        to_pools, to_samples, per_pool = state
        draws = (random.bits(key, 3 * index + jnp.arange(3)) >> 1).astype(jnp.int32)
        block, sample = draws[0] % design.num_blocks, draws[1] % design.num_samples
        pool = design.pools[block, sample]

        def update_sample() -> tuple[Array, Array, Array]:
            others = to_samples[:, sample].at[block].set(1)
            cavity = graph.prior_weights[sample] * jnp.clip(others.prod(axis=0), 1e-30, 1e30)
            sent, product = graph.to_pool(cavity), per_pool[pool]
            product = jnp.where(pool == NO_POOL, product, product / to_pools[block, sample] * sent)
            return sent, to_samples[block, sample], product

        def update_pool() -> tuple[Array, Array, Array]:
            sent, product = to_pools[block, sample], per_pool[pool]
            return sent, jnp.where(pool == NO_POOL, 1, graph.to_sample(product / sent)), product

        sent, answer, product = lax.cond(draws[2] % 2 == 0, update_sample, update_pool)
        return (
            to_pools.at[block, sample].set(sent),
            to_samples.at[block, sample].set(answer),
            per_pool.at[pool].set(product),
        )

    sent = graph.to_pool(weights / messages)
    start = sent, messages, of_pools(graph.coupling, design.pools, sent)
    return lax.fori_loop(0, 2 * design.num_blocks * design.num_samples, step, start)[1]
