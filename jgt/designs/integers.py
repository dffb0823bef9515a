"""Arithmetic on whole numbers, one for each sample, where XLA's own is slow on a CPU."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

Wholes = Int[Array, " samples"]


def divided(values: Wholes, divisor: Int[Array, ""]) -> tuple[Wholes, Wholes]:
    """`divmod` for quotients from 0 to 2**21, without the integer division that vectors lack."""
    guess = (values.astype(jnp.float32) * (1 / divisor.astype(jnp.float32))).astype(jnp.int32)
    rest = values - guess * divisor
    error = (rest < 0).astype(jnp.int32) - (rest >= divisor)
    return guess - error, rest + error * divisor


def running_total(values: Shaped[Array, " samples"]) -> Wholes:
    """`jnp.cumsum`, which on a CPU is slower than a loop, to compile and to run."""
    return lax.platform_dependent(values.astype(jnp.int32), cpu=_in_turn, default=lax.cumsum)


@jax.custom_batching.sequential_vmap
def _in_turn(values: Wholes) -> Wholes:
    return lax.scan(lambda total, value: (total + value,) * 2, jnp.int32(0), values, unroll=4)[1]
