"""Each pool's product of what its members have sent.

A CPU multiplies into the pools. A GPU has no atomic multiplication, and would retry each in a
compare-and-swap loop, in an order that changes from run to run. It adds logarithms in fixed point
instead, which its hardware does at once, and with the same sum in any order.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jgt.designs import design as designs

# A logarithm is two whole numbers, of these units. The fine unit is float32's precision near 1,
# and neither sum overflows in a pool of 65,535 members that each send 1e-25.
_COARSE, _FINE = 2.0**-8, 2.0**-24


def by_adding(coupling: Array, pools: Array, sent: Array) -> Array:
    # XLA would store a logarithm that both parts shared. Unlike floors, never reached, part them.
    twice = jnp.maximum(sent[..., None], np.array([1e-30, 2e-30], np.float32))
    logs = jnp.maximum(-jnp.log(twice), 0)
    coarse = jnp.floor(logs / _COARSE)
    fine = jnp.round((logs - coarse * _COARSE) / _FINE)
    parts = jnp.where(np.array([True, False]), coarse, fine).astype(jnp.uint32)
    # `NO_POOL` is out of bounds, so those samples are dropped.
    slots = jnp.zeros((*coupling.shape, 2), jnp.uint32).at[pools]
    sums = slots.add(parts, mode="drop", wrap_negative_indices=False).astype(sent.dtype)
    return coupling * jnp.exp(-sums[..., 0] * _COARSE) * jnp.exp(-sums[..., 1] * _FINE)


def of_pools(
    coupling: Float[Array, "pools ..."], pools: Int[Array, "*members"], sent: Float[Array, "..."]
) -> Float[Array, "pools ..."]:
    """Times each pool's coupling. What is `sent` lies between 1e-25 and 1."""
    if sent.dtype != jnp.float32:
        return designs.multiply_into_pools(coupling, pools, sent)
    return lax.platform_dependent(
        coupling, pools, sent, cpu=designs.multiply_into_pools, default=by_adding
    )
