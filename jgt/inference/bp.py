"""Belief Propagation: sweep until the marginals stop moving."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgt.arrays import get_row, set_row, static
from jgt.inference import graphs, lanes, schedules
from jgt.inference.graphs import Graph, Messages, Weights
from jgt.inference.schedules import Cursor
from jgt.model import random

T = TypeVar("T")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Options:
    """BP has converged when a sweep moves no marginal by more than `tolerance`."""

    schedule: str = static(default="blocks")
    tolerance: float = 1e-3
    max_sweeps: int = 100


class Beliefs(NamedTuple):
    marginals: Float[Array, " samples"]
    weights: Weights
    messages: Messages
    converged: Bool[Array, ""]
    num_sweeps: Int[Array, ""]


def _greatest(changes: Array) -> Array:
    """By absolute value. Such floats are ordered like their bits, whose maximum is far quicker."""
    bits = lax.bitcast_convert_type(jnp.abs(changes), f"int{8 * changes.dtype.itemsize}")
    return lax.bitcast_convert_type(bits.max(), changes.dtype)


def _iterate(
    sweep: Callable[[T, Array], tuple[T, Array]], state: T, options: Options
) -> tuple[T, Array, Array]:
    """Repeats `sweep`, which returns the new state and the greatest undamped change."""

    def step(carry: tuple[T, Array, Array]) -> tuple[T, Array, Array]:
        state, change = sweep(carry[0], carry[2])
        return state, ~(change > options.tolerance), carry[2] + 1

    start = state, jnp.bool_(False), jnp.int32(0)
    return lax.while_loop(lambda carry: ~carry[1] & (carry[2] < options.max_sweeps), step, start)


@jax.custom_batching.custom_vmap
def _run_blocks(
    key: random.Key, graph: Graph, options: Options, messages: Messages, weights: Weights
) -> Beliefs:
    tour = schedules.random_tour(key, graph.design)

    def sweep(state: tuple[Cursor, Array], count: Array) -> tuple[tuple[Cursor, Array], Array]:
        damping = schedules.damping(count, weights.dtype)
        cursor = schedules.blocks(tour, graph, state[0], damping)
        # The last two sweeps' marginals take turns in two rows, which spares XLA two copies.
        both = set_row(state[1], count & 1, graph.marginals(schedules.weights_at(tour, cursor)))
        return (cursor, both), _greatest(both[0] - both[1]) / (1 - damping)

    both = jnp.broadcast_to(graph.marginals(weights), (2, len(weights)))
    start = schedules.cursor(tour, graph, messages, weights), both
    (cursor, both), converged, num_sweeps = _iterate(sweep, start, options)
    marginals, weights = get_row(both, ~num_sweeps & 1), schedules.weights_at(tour, cursor)
    return Beliefs(marginals, weights, cursor.messages, converged, num_sweeps)


@_run_blocks.def_vmap
def _run_blocks_in_lanes(width: int, batched: list, *args: object) -> tuple[Beliefs, Beliefs]:
    key, graph, options, messages, weights = jax.tree.map(
        lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (width, *jnp.shape(x))),
        list(args),
        batched,
    )
    order = jax.vmap(schedules.random_tour)(key, graph.design).order
    task = lanes.Task(graph, order, options.tolerance, options.max_sweeps)
    ending = lanes.run(task, messages, weights)
    beliefs = Beliefs(graph.marginals(ending.weights), *ending)
    return beliefs, jax.tree.map(lambda _: True, beliefs)


def run(
    key: random.Key, graph: Graph, options: Options, messages: Messages | None = None
) -> Beliefs:
    """Run from the prior, or from `messages`: an earlier run's, or those of `starting_from`."""
    if messages is None:
        messages, weights = graphs.silence(graph), graph.prior_weights
    else:
        weights = graphs.weights(graph, messages)
    if options.schedule == "blocks":
        return _run_blocks(key, graph, options, messages, weights)
    damping = schedules.DAMPING if options.schedule == "damped" else 0

    def sweep(messages: Messages, count: Array) -> tuple[Messages, Array]:
        if options.schedule == "single_edge":
            weights = graphs.weights(graph, messages)
            messages = schedules.single_edge(random.fold(key, count), graph, messages, weights)
        # Random edges can miss the one message that is still wrong, so they are judged by a
        # parallel update too.
        weights = graphs.weights(graph, messages)
        after = schedules.parallel(graph, messages, weights, damping)
        change = graph.marginals(graphs.weights(graph, after)) - graph.marginals(weights)
        kept = messages if options.schedule == "single_edge" else after
        return kept, _greatest(change) / (1 - damping)

    messages, converged, num_sweeps = _iterate(sweep, messages, options)
    weights = graphs.weights(graph, messages)
    return Beliefs(graph.marginals(weights), weights, messages, converged, num_sweeps)
