"""The orders in which BP can update its messages. Each function is one sweep."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jgt.designs import design as designs
from jgt.designs.design import NO_POOL, Design, get_row, set_row
from jgt.inference import messages as equations
from jgt.inference.messages import Graph, Messages
from jgt.model import random

SCHEDULES = ("blocks", "damped", "parallel", "single_edge")

Odds = Float[Array, " samples"]


def blocks(
    order: Int[Array, " blocks"], graph: Graph, messages: Messages, odds: Odds, damping: ArrayLike
) -> tuple[Messages, Odds]:
    """Update the blocks in the given order.

    A block's pools share no sample, so updating them together equals updating them in turn.
    """
    design = graph.design
    num_steps = designs.batch_max(design.num_blocks)

    def update(state: tuple[Array, ...], block: Array, following: Array) -> tuple[Array, ...]:
        messages, cavity, old, products = state
        pools, healthy = get_row(design.pools, block), equations.healthy_chance(cavity)
        # A pool is in one block only, so its product is still the bare coupling here.
        products = designs.multiply_into_pools(products, pools, healthy)
        fresh = equations.from_pools(products, pools, healthy)
        messages = set_row(messages, block, fresh * (1 - damping) + old * damping)
        # Carrying the next block's cavity and old messages puts every read of `messages` after
        # the write, which lets XLA update it in place instead of copying it at each step.
        old = get_row(messages, following)
        return messages, cavity * (get_row(messages, block) / old), old, products

    def step(state: tuple[Array, ...], index: Array) -> tuple[tuple[Array, ...], None]:
        return lax.cond(
            index < num_steps,
            lambda state: update(state, get_row(order, index), get_row(order, index + 1)),
            lambda state: state,
            state,
        ), None

    old = get_row(messages, order[0])
    start: tuple[Array, ...] = messages, odds / old, old, graph.coupling
    steps = jnp.arange(design.block_capacity, dtype=jnp.int32)
    messages, cavity, old, _ = lax.scan(step, start, steps)[0]
    return messages, cavity * old


def random_order(key: random.Key, design: Design) -> Int[Array, " blocks"]:
    """The blocks shuffled, then the padding. Ranking lots is quick, as there are only a few."""
    steps, count = jnp.arange(design.block_capacity, dtype=jnp.int32), design.num_blocks
    lots = jnp.where(steps < count, random.bits(key, steps) >> 1, jnp.uint32(2**31))
    earlier = (lots < lots[:, None]) | ((lots == lots[:, None]) & (steps < steps[:, None]))
    return earlier.sum(axis=1, dtype=jnp.int32)


def parallel(graph: Graph, messages: Messages, odds: Odds, damping: ArrayLike) -> Messages:
    """Update every message at once. Without damping this oscillates on the paper's designs."""
    fresh = equations.all_from_pools(graph, equations.healthy_chance(odds / messages))
    return fresh * (1 - damping) + messages * damping


def single_edge(key: random.Key, graph: Graph, messages: Messages, odds: Odds) -> Messages:
    """The paper's schedule: a random edge, then a coin for the direction to update.

    A sweep updates each message once on average. It is a slow reference: a step scans a block.
    """
    design = graph.design
    samples = jnp.arange(design.num_samples)

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        to_pools, to_samples = state
        draws = random.bits(key, 3 * index + jnp.arange(3)) >> 1
        draws = draws.astype(jnp.int32)
        block, sample = draws[0] % design.num_blocks, draws[1] % design.num_samples

        def update_sample() -> tuple[Array, Array]:
            others = jnp.where(jnp.arange(len(to_samples)) == block, 1, to_samples[:, sample])
            cavity = graph.prior_odds[sample] * jnp.clip(others.prod(), 1e-30, 1e30)
            return equations.healthy_chance(cavity), to_samples[block, sample]

        def update_pool() -> tuple[Array, Array]:
            pool = design.pools[block, sample]
            others = (design.pools[block] == pool) & (samples != sample)
            clean = jnp.where(others, to_pools[block], 1).prod()
            fresh = jnp.maximum(1 + graph.coupling[pool] * clean, jnp.finfo(clean.dtype).epsneg)
            return to_pools[block, sample], jnp.where(pool == NO_POOL, 1, fresh)

        to_pool, to_sample = lax.cond(draws[2] % 2 == 0, update_sample, update_pool)
        return to_pools.at[block, sample].set(to_pool), to_samples.at[block, sample].set(to_sample)

    start = equations.healthy_chance(odds / messages), messages
    return lax.fori_loop(0, 2 * design.num_blocks * design.num_samples, step, start)[1]
