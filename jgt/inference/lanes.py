"""The block schedule for many trials side by side, which is what a GPU needs.

Plain `vmap` would sweep every trial until the slowest has converged, and ask the host at each
block whether to go on. Here each trial is a *lane* that goes round its own tour of the blocks, and
makes the same updates as it would alone. The host looks in only now and then, and the lanes that
are still running move to ever narrower batches.

The blocks of all trials are the rows of one array, because XLA writes out an index that has two
parts. The order of the steps in `_step` is what lets XLA fuse them; `make bench ARGS=gpu_model`
shows what a change costs.
"""

import dataclasses
import functools
import itertools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgt.designs.design import NO_POOL, Design, spread, to_members
from jgt.inference import products, schedules
from jgt.inference.graphs import Graph

# By how much each batch is narrower than the first, and its steps between two looks of the host.
_BATCHES = (1, 4), (2, 4), (4, 8), (16, 16), (128, 64)
_MIN_WIDTH = 4
# A step has a slot for the product of one pool per so many samples. A block with more pools,
# which is rare, takes several steps.
_SAMPLES_PER_SLOT, _MIN_SLOTS, _MAX_SLOTS = 12, 256, 2**14

Rows = Float[Array, "rows samples ..."]


class Task(NamedTuple):
    """What stays fixed. Every array in it starts with an axis of trials."""

    graph: Graph
    order: Int[Array, "trials blocks"]
    tolerance: Float[Array, " trials"]
    max_sweeps: Int[Array, " trials"]


class Ending(NamedTuple):
    weights: Float[Array, "trials samples ..."]
    messages: Float[Array, "trials blocks samples ..."]
    converged: Bool[Array, " trials"]
    num_sweeps: Int[Array, " trials"]


class _Tours(NamedTuple):
    """For each block in the order of the tour: its row, its first pool, and its steps."""

    row: Int[Array, "lanes blocks"]
    first: Int[Array, "lanes blocks"]
    start: Int[Array, "lanes blocks"]
    stop: Int[Array, "lanes blocks"]


class _Place(NamedTuple):
    """What a step works on: the pools from `first` on in a row, after so many whole sweeps."""

    row: Int[Array, " lanes"]
    first: Int[Array, " lanes"]
    num_sweeps: Int[Array, " lanes"]


class _Lanes(NamedTuple):
    """`marginals` are those after the last sweep. The two before it are for the next step."""

    cavity: Float[Array, "lanes samples ..."]
    products: Float[Array, "lanes slots ..."]
    marginals: Float[Array, "lanes samples"]
    running: Bool[Array, " lanes"]
    converged: Bool[Array, " lanes"]
    num_sweeps: Int[Array, " lanes"]


def _as_rows(array: Array) -> Array:
    return array.reshape(-1, *array.shape[2:])


def _with_short_pools(graph: Any) -> Graph:
    """Each step reads a row of pools twice, so they take 16 bits if they can."""
    if graph.design.pool_capacity >= 2**15:
        return graph
    pools = graph.design.pools.astype(jnp.int16)
    return graph._replace(design=dataclasses.replace(graph.design, pools=pools))


def _num_slots(design: Design) -> int:
    return min(max(design.num_samples // _SAMPLES_PER_SLOT, _MIN_SLOTS), _MAX_SLOTS)


def _tours(design: Design, order: Int[Array, "trials blocks"]) -> _Tours:
    row = order + design.block_capacity * jnp.arange(len(order), dtype=jnp.int32)[:, None]
    pools = _as_rows(design.pools)
    # As an unsigned number `NO_POOL` comes last.
    first = jnp.maximum(pools.astype(jnp.uint32).min(axis=1).astype(jnp.int32), 0)[row]
    num_steps = jnp.maximum(pools.max(axis=1)[row] - first, 0) // _num_slots(design) + 1
    num_steps *= jnp.arange(design.block_capacity) < jnp.maximum(design.num_blocks, 1)[:, None]
    stop = jnp.cumsum(num_steps, axis=1)
    return _Tours(row, first, stop - num_steps, stop)


def _place(tours: _Tours, num_slots: int, time: Int[Array, ""]) -> _Place:
    num_sweeps, step = jnp.divmod(time, tours.stop[:, -1:])
    here = (tours.start <= step) & (step < tours.stop)
    first = tours.first + (step - tours.start) * num_slots
    return _Place((tours.row * here).sum(axis=1), (first * here).sum(axis=1), num_sweeps[:, 0])


def _slots(design: Design, place: _Place) -> tuple[Array, Bool[Array, "lanes samples"]]:
    """Each sample's slot in a step, numbered through all lanes; and whether it has one at all."""
    num_slots = _num_slots(design)
    slots = to_members(_as_rows(design.pools), place.row) - place.first[:, None]
    offsets = num_slots * jnp.arange(len(slots), dtype=jnp.int32)[:, None]
    return slots + offsets, slots.astype(jnp.uint32) < num_slots


def _products(graph: Graph, place: _Place, cavity: Array) -> Float[Array, "lanes slots ..."]:
    design, num_slots = graph.design, _num_slots(graph.design)
    pools = jnp.minimum(place.first[:, None] + jnp.arange(num_slots), design.pool_capacity - 1)
    pools += design.pool_capacity * (place.row[:, None] // design.block_capacity)
    coupling = to_members(_as_rows(graph.coupling), pools)
    slots, is_member = _slots(design, place)
    slots = jnp.where(is_member, slots, NO_POOL)
    found = products.of_pools(_as_rows(coupling), slots, graph.to_pool(cavity))
    return found.reshape(coupling.shape)


def _step(
    task: Task, state: tuple[Rows, _Lanes], places: Int[Array, "2 3 lanes"]
) -> tuple[tuple[Rows, _Lanes], None]:
    """As `schedules.blocks` does it. The task's limits are those of these lanes."""
    (messages, lanes), graph = state, task.graph
    here, ahead = (_Place(*place) for place in places)
    old = to_members(messages, here.row)
    slots, is_member = _slots(graph.design, here)
    others = to_members(_as_rows(lanes.products), slots) / graph.to_pool(lanes.cavity)
    damping = schedules.damping(here.num_sweeps, old.dtype)
    fresh = graph.to_sample(others) * (1 - spread(damping, old)) + old * spread(damping, old)
    fresh = jnp.where(spread(lanes.running[:, None] & is_member, old), fresh, old)
    updated = messages.at[here.row].set(
        fresh, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )
    # On a CPU, XLA would copy all messages for any read that could come after this write.
    fresh, following = lax.platform_dependent(
        cpu=lambda: (to_members(updated, here.row), to_members(updated, ahead.row)),
        default=lambda: (fresh, to_members(messages, ahead.row)),
    )
    stays = spread(~lanes.running | (ahead.row == here.row), old)
    following = jnp.where(stays, fresh, following)
    cavity = jnp.where(stays, lanes.cavity, lanes.cavity * (fresh / following))

    ends_sweep = lanes.running & (ahead.num_sweeps > here.num_sweeps)
    marginals = jnp.where(ends_sweep[:, None], graph.marginals(cavity * following), lanes.marginals)
    change = (marginals - lanes.marginals) / (1 - damping[:, None])
    num_moved = (jnp.abs(change) > task.tolerance[:, None]).sum(axis=1, dtype=jnp.float32)
    converged = lanes.converged | (ends_sweep & (num_moved == 0))
    running = ~converged & (ahead.num_sweeps < task.max_sweeps)

    progress = marginals, running, converged, lanes.num_sweeps + ends_sweep
    return (updated, _Lanes(cavity, _products(graph, ahead, cavity), *progress)), None


def _look(
    task: Task, tours: _Tours, num_steps: int, state: tuple[Array, Rows, _Lanes]
) -> tuple[Array, Rows, _Lanes]:
    """The steps until the host looks in again."""
    time, messages, lanes = state
    place = functools.partial(_place, tours, _num_slots(task.graph.design))
    places = jnp.stack(jax.vmap(place)(time + jnp.arange(num_steps + 1, dtype=jnp.int32)), axis=1)
    # Each array that the scan slices costs a launch in every step, so there is only one.
    pairs = jnp.stack([places[:-1], places[1:]], axis=1)
    (messages, lanes), _ = lax.scan(functools.partial(_step, task), (messages, lanes), pairs)
    return time + num_steps, messages, lanes


def _more_run_than(count: int, state: tuple[Array, Rows, _Lanes]) -> Bool[Array, ""]:
    return state[2].running.sum() > count


def run(task: Task, messages: Array, weights: Array) -> Ending:
    """Run each trial until it has converged or used up its sweeps."""
    graph, width, rows, time = task.graph, len(weights), _as_rows(messages), jnp.int32(0)
    if width * graph.design.pool_capacity >= 2**31:
        # Like a lack of memory, this makes `batch.Worker` halve the width.
        raise ValueError(f"RESOURCE_EXHAUSTED: 32 bits cannot number the pools of {width} trials")
    tours, trials = _tours(graph.design, task.order), jnp.arange(width, dtype=jnp.int32)
    task = task._replace(graph=(graph := _with_short_pools(graph)))
    start = _place(tours, _num_slots(graph.design), time)
    cavity, zeros = weights / rows[start.row], jnp.zeros_like(trials)
    progress = graph.marginals(weights), zeros == 0, zeros > 0, zeros
    lanes = _Lanes(cavity, _products(graph, start, cavity), *progress)

    batches = [(width // part, steps) for part, steps in _BATCHES]
    batches[1:] = [batch for batch in batches[1:] if batch[0] >= _MIN_WIDTH]
    ends: list[Array] = []
    for (_, num_steps), (kept, _) in itertools.pairwise([*batches, (0, 0)]):
        look = functools.partial(_look, task, tours, num_steps)
        time, rows, lanes = lax.while_loop(
            functools.partial(_more_run_than, kept), look, (time, rows, lanes)
        )
        found = [lanes.cavity, lanes.converged, lanes.num_sweeps]
        updates = zip(ends, found, strict=False)
        ends = [old.at[trials].set(new, unique_indices=True) for old, new in updates] or found
        keep = operator.itemgetter(jnp.argsort(~lanes.running)[:kept])
        lanes, tours, trials = jax.tree.map(keep, (lanes, tours, trials))
        task = task._replace(tolerance=keep(task.tolerance), max_sweeps=keep(task.max_sweeps))
    cavity, converged, num_sweeps = ends
    # Every lane stops at the end of a sweep, and so where it began.
    return Ending(cavity * rows[start.row], rows.reshape(messages.shape), converged, num_sweeps)
