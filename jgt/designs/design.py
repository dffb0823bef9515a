"""The padded edge-index array that holds every design, and the loops over it."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, Shaped

from jgt.arrays import batch_max, bucket, get_row, set_row, static
from jgt.model import assay as assays
from jgt.model import random

NO_POOL = -1
MIN_POOL_CAPACITY = 64

T = TypeVar("T")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Design:
    """Pools, cut into blocks in which no sample occurs twice.

    `pools[b, i]` is the pool of sample `i` in block `b`, or `NO_POOL`. Pools are numbered from 0
    through all blocks. Rows from `num_blocks` on are padding, and hold only `NO_POOL`.
    """

    pools: Int[Array, "blocks samples"]
    num_blocks: Int[Array, ""]
    num_pools: Int[Array, ""]
    pool_capacity: int = static()

    @staticmethod
    def from_pools(pools: Iterable[Iterable[int]], num_samples: int | None = None) -> "Design":
        """The design with these pools, which keep their order. Make it outside of `jit`.

        Args:
            pools: for each pool, the 0-based indices of its samples.
            num_samples: by default the highest index plus one.

        Raises:
            ValueError: for anything but indices below `num_samples`, each at most once a pool.

        Example:
            >>> design = Design.from_pools([[0, 1], [1, 2]], num_samples=4)
            >>> design.num_samples, int(design.num_pools)
            (4, 2)
        """
        from jgt.designs import lists

        return lists.from_lists(*lists.checked(pools, num_samples))

    @property
    def num_samples(self) -> int:
        return self.pools.shape[-1]

    @property
    def block_capacity(self) -> int:
        return self.pools.shape[-2]

    @property
    def overflowed(self) -> Bool[Array, ""]:
        return (self.num_blocks > self.block_capacity) | (self.num_pools > self.pool_capacity)


def empty(num_samples: int, block_capacity: int, pool_capacity: int) -> Design:
    pools = jnp.full((block_capacity, num_samples), NO_POOL, jnp.int32)
    return Design(pools, jnp.int32(0), jnp.int32(0), max(pool_capacity, MIN_POOL_CAPACITY))


def resized(design: Design, block_capacity: int, pool_capacity: int) -> Design:
    """The same pools with more or less padding."""
    padding = (0, max(block_capacity - design.block_capacity, 0)), (0, 0)
    pools = jnp.pad(design.pools[:block_capacity], padding, constant_values=NO_POOL)
    return Design(pools, design.num_blocks, design.num_pools, pool_capacity)


def restricted(design: Design, samples: Int[Array, " kept"]) -> Design:
    """The pools of those samples alone. An index past the last sample is in no pool."""
    pools = design.pools.at[:, samples].get(mode="fill", fill_value=NO_POOL)
    return dataclasses.replace(design, pools=pools)


def append(design: Design, pools: Int[Array, " samples"], num_pools: ArrayLike) -> Design:
    """Add a block whose pools are numbered from 0."""
    numbered = jnp.where(pools == NO_POOL, NO_POOL, pools + design.num_pools)
    return Design(
        set_row(design.pools, design.num_blocks, numbered),
        design.num_blocks + 1,
        design.num_pools + jnp.asarray(num_pools, jnp.int32),
        design.pool_capacity,
    )


def extend(
    design: Design, count: ArrayLike, block: Callable[[Array], tuple[Array, Array]]
) -> Design:
    """Append `block(0)` to `block(count - 1)`. The design needs one spare row beyond them."""

    def step(index: Array, design: Design) -> Design:
        pools, num_pools = block(index)
        wanted = index < count
        grown = append(design, jnp.where(wanted, pools, NO_POOL), jnp.where(wanted, num_pools, 0))
        return dataclasses.replace(grown, num_blocks=design.num_blocks + wanted)

    return lax.fori_loop(jnp.int32(0), batch_max(jnp.asarray(count, jnp.int32)), step, design)


def join(earlier: Design, later: Design) -> Design:
    """Append all of `later`, whose pools are renumbered to follow those of `earlier`."""
    joined = extend(earlier, later.num_blocks, lambda b: (get_row(later.pools, b), jnp.int32(0)))
    return dataclasses.replace(joined, num_pools=earlier.num_pools + later.num_pools)


def fold_blocks(design: Design, step: Callable[[T, Array], T], state: T) -> T:
    """Fold `step(state, pools_of_block)` over the blocks, skipping the padding."""
    return lax.fori_loop(
        jnp.int32(0),
        batch_max(design.num_blocks),
        lambda block, state: step(state, get_row(design.pools, block)),
        state,
    )


def _slots(per_pool: Array, pools: Array) -> Any:
    # Samples in no pool go to many slots, with a neutral value. Sending them all to one slot
    # would chain their updates one after another, and a bounds check is a mispredicted branch.
    spare = jnp.arange(pools.shape[-1], dtype=jnp.int32) & (MIN_POOL_CAPACITY - 1)
    return per_pool.at[jnp.where(pools == NO_POOL, spare, pools)]


_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def spread(mask: Array, like: Array) -> Array:
    """The mask with an axis of length 1 for each further axis that `like` has."""
    return jnp.expand_dims(mask, range(mask.ndim, like.ndim))


def to_members(per_pool: Array, pools: Array) -> Array:
    """The value of each sample's pool, or junk where it has none."""
    # XLA clamps each index on its own: an unsigned one at one end, and a masked one not at all.
    size, places = len(per_pool), pools.astype(jnp.uint32)
    places = places & (size - 1) if size == bucket(size) else places
    further = tuple(range(pools.ndim, pools.ndim + per_pool.ndim - 1))
    axes = lax.GatherDimensionNumbers(further, collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(per_pool, places[..., None], axes, (1, *per_pool.shape[1:]), mode="clip")


def to_samples(per_pool: Array, pools: Array, fill: ArrayLike) -> Array:
    """The value of each sample's pool, or `fill` where it has none."""
    return jnp.where(pools == NO_POOL, fill, to_members(per_pool, pools))


def add_to_pools(per_pool: Array, pools: Array, values: ArrayLike) -> Array:
    values = jnp.where(pools == NO_POOL, 0, values).astype(per_pool.dtype)
    return _slots(per_pool, pools).add(values, **_IN_BOUNDS)


def multiply_into_pools(per_pool: Array, pools: Array, values: Array) -> Array:
    values = jnp.where(spread(pools == NO_POOL, values), 1, values)
    return _slots(per_pool, pools).mul(values, **_IN_BOUNDS)


def pool_sums(design: Design, per_sample: Shaped[Array, " samples"]) -> Shaped[Array, " pools"]:
    zeros = jnp.zeros(design.pool_capacity, per_sample.dtype)
    return fold_blocks(design, lambda sums, pools: add_to_pools(sums, pools, per_sample), zeros)


def in_any(design: Design, per_pool: Bool[Array, " pools"]) -> Bool[Array, " samples"]:
    """Whether each sample is in one of the marked pools."""
    nobody = jnp.zeros(design.num_samples, bool)
    return fold_blocks(design, lambda hit, pools: hit | to_samples(per_pool, pools, False), nobody)


def count_in(design: Design, per_pool: Bool[Array, " pools"]) -> Int[Array, " samples"]:
    """In how many of the marked pools each sample is."""
    zeros = jnp.zeros(design.num_samples, jnp.int32)
    return fold_blocks(design, lambda sum, pools: sum + to_samples(per_pool, pools, False), zeros)


def splits(design: Design) -> Int[Array, " samples"]:
    """The number of pools that each sample is in."""
    zeros = jnp.zeros(design.num_samples, jnp.int32)
    return fold_blocks(design, lambda count, pools: count + (pools != NO_POOL), zeros)


def run_pools(
    key: random.Key, design: Design, assay: assays.Assay, truth: Bool[Array, " samples"]
) -> assays.Results:
    """Simulate the lab: test every pool once."""
    # One pass counts members in the low 16 bits and infected members in the high 16.
    counts = pool_sums(design, 1 + (truth.astype(jnp.int32) << 16))
    return assays.draw_results(key, assay, counts >> 16 > 0, counts & 0xFFFF)
