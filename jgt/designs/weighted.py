"""Designs in which each sample has its own number of pools, and its own share of each.

Low and high risks are mixed at random. Pools of like risk make two to three times the errors: they
put rival explanations of one positive pool together again, which cannot tell them apart.
"""

import dataclasses

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jgt import arrays
from jgt.designs import design as designs
from jgt.designs.design import NO_POOL, Design
from jgt.designs.integers import divided, running_total
from jgt.designs.regular import Block
from jgt.model import random

# Where few pools are wanted, blocks have about one pool each, and there are more of them. Samples
# then differ by the blocks that they are in.
_FEW_POOLS_PER_BLOCK = 2.5


def block(
    key: random.Key,
    share: Float[Array, " samples"],
    members: Bool[Array, " samples"],
    max_pool_size: ArrayLike,
    min_fill: ArrayLike,
) -> Block:
    """Shuffle the members, and cut them where their shares add up to a whole pool.

    A sample with a share of 1 is tested alone; other shares count as a half at most. If together
    these fill less than `min_fill` of a pool, they are not worth a test.
    """
    n = share.size
    alone = members & (share >= 1)
    pooled = members & ~alone
    # Shares become whole numbers of units, so that sums are exact and no pool passes the cap.
    load = arrays.total(jnp.where(pooled, jnp.maximum(share, 1 / max_pool_size), 0))
    most = jnp.minimum(2**20, 2**30 // (load.astype(jnp.int32) + 1))
    cap = jnp.minimum(jnp.int32(max_pool_size), most)
    least = most // cap
    whole = least * cap
    units = jnp.maximum((jnp.minimum(share, 0.5) * whole).astype(jnp.int32), least) * pooled
    position = random.shuffle(key, jnp.arange(n), n)
    ends = running_total(jnp.zeros_like(units).at[position].set(units, unique_indices=True))
    total = ends[-1]
    count = jnp.maximum((total + jnp.where(pooled.sum() > cap, whole - 1, whole // 2)) // whole, 1)
    width = jnp.maximum((total + count - 1) // count, 1)
    pools = divided(ends[position] - ((units + 1) >> 1), width)[0]
    pools = jnp.where(pooled & (total >= min_fill * whole), pools, NO_POOL)
    num_shared, rank = pools.max() + 1, running_total(alone)
    return jnp.where(alone, num_shared + rank - 1, pools), num_shared + rank[-1]


def add_weighted(
    design: Design,
    key: random.Key,
    degree: Int[Array, " samples"],
    share: Float[Array, " samples"],
    max_pool_size: ArrayLike,
    min_fill: ArrayLike,
) -> Design:
    """Append blocks in which each sample occurs `degree` times, if the design has room for them."""
    shared, samples = share < 1, jnp.arange(share.size)
    num_pools = arrays.total(jnp.where(shared, degree * share, 0))
    most = jnp.where(shared, degree, 0).max()
    spread = jnp.minimum(jnp.round(num_pools).astype(jnp.int32), 2 * most)
    spread = jnp.minimum(spread, design.block_capacity - 1)
    span = jnp.where(num_pools < _FEW_POOLS_PER_BLOCK * most, jnp.maximum(spread, most), most)
    num_blocks = jnp.maximum(span, degree.max())

    def step(index: Array, state: tuple[Design, Array]) -> tuple[Design, Array]:
        design, left = state
        # Selection sampling: each sample ends up in a uniform choice of the blocks.
        lots = random.uniform(random.fold(key, 2 * index), samples)
        members = jnp.where(shared, lots * jnp.maximum(span - index, 1), 0) < left
        pools = block(random.fold(key, 2 * index + 1), share, members, max_pool_size, min_fill)
        grown = designs.append(design, *pools)
        num_used = design.num_blocks + (index < num_blocks)
        return dataclasses.replace(grown, num_blocks=num_used), left - members

    return lax.fori_loop(jnp.int32(0), arrays.batch_max(num_blocks), step, (design, degree))[0]
