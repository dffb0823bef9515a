import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jgt import arrays
from jgt.simulation import batch


@pytest.mark.parametrize("size", [20, 33, 1000, 1025, 4096])
def test_a_total_rounds_in_the_simulator_as_a_plain_sum_does_with_all_of_xlas_passes(size):
    rows = np.random.default_rng(0).random((50, size), np.float32)

    def sums(add_up, options):
        return jax.jit(lambda rows: jax.lax.map(add_up, rows)).lower(rows).compile(options)(rows)

    options = batch.compiler_options("cpu")
    found = sums(arrays.total, options)
    np.testing.assert_array_equal(found, sums(jnp.sum, options | {"xla_disable_hlo_passes": ""}))
    np.testing.assert_allclose(found, rows.sum(axis=1, dtype=float), rtol=1e-6)
