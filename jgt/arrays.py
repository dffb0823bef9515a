"""Helpers that keep JAX code quick to compile and to run. They know nothing of group testing."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

T = TypeVar("T")
# A Python number, or an array of NumPy or of JAX, in a formula that serves all three.
Numbers: TypeAlias = Any

# The steps that a GPU takes before it asks the host whether to go on. On a CPU, XLA runs the
# steps of a loop over such short arrays with far less ado.
_RUN = 32
# XLA sums this many floats at a time, and leaves arrays of this size to a library.
_WINDOW, _LIBRARY_SIZE = 32, 4096


def static(**kwargs: Any) -> Any:
    """A dataclass field that fixes a shape or a code path: another value is another compile."""
    return dataclasses.field(metadata={"static": True}, **kwargs)


def bucket(size: float, least: int = 1) -> int:
    """`size` rounded up to a power of two, so that similar jobs share one compiled kernel."""
    return max(least, 1 << max(int(-(-size // 1)) - 1, 0).bit_length())


@jax.custom_batching.custom_vmap
def batch_max(count: Array) -> Array:
    """`count`, or under `vmap` its maximum over the batch.

    A loop whose length differs between trials would select over its whole state at every step.
    """
    return count


@batch_max.def_vmap
def _batch_max_of_batch(_: int, __: list[bool], count: Array) -> tuple[Array, bool]:
    return batch_max(count.max(axis=0)), False


def get_row(array: Numbers, index: ArrayLike) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def set_row(array: Array, index: ArrayLike, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def total(values: Float[Array, " samples"]) -> Float[Array, ""]:
    """The sum in the order that XLA takes by default, whatever `batch.compiler_options` says.

    So a campaign rounds as the simulator does, and a stored run goes on with the same rows.
    """
    while _WINDOW < values.size < _LIBRARY_SIZE:
        values = lax.reduce_window(values, 0.0, lax.add, (_WINDOW,), (_WINDOW,), "SAME")
    return values.sum()


def scan_first(
    step: Callable[[T, Array, Array], tuple[T, Array]],
    state: T,
    values: Array,
    count: Array,
    *,
    reverse: bool = False,
) -> tuple[T, Array]:
    """Scan `step(state, index, value)` over the first `count` values, and perhaps a few more.

    Returns the last state and each step's whole number, with junk from `count` on.
    """
    runs = jnp.pad(values, (0, -values.size % _RUN), constant_values=1).reshape(-1, _RUN)
    num_runs = -(-count // _RUN)

    def scan(unroll: bool, state: T, inputs: tuple[Array, Array]) -> tuple[T, Array]:
        return lax.scan(lambda s, x: step(s, *x), state, inputs, reverse=reverse, unroll=unroll)

    def body(turn: Array, carry: tuple[T, Array]) -> tuple[T, Array]:
        run = num_runs - 1 - turn if reverse else turn
        inputs = run * _RUN + jnp.arange(_RUN, dtype=jnp.int32), get_row(runs, run)
        state, found = lax.platform_dependent(
            carry[0], inputs, cpu=partial(scan, False), default=partial(scan, True)
        )
        return state, set_row(carry[1], run, found)

    start = state, jnp.ones(runs.shape, jnp.int32)
    last, found = lax.fori_loop(jnp.int32(0), num_runs, body, start)
    return last, found.reshape(-1)[: values.size]
