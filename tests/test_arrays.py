import jax
import numpy as np
import pytest

from jgt import arrays
from jgt.simulation import batch


@pytest.mark.parametrize("size", [20, 33, 1000, 1025, 4096])
def test_a_total_rounds_in_the_simulator_as_it_does_elsewhere(size):
    rows = np.random.default_rng(0).random((50, size), np.float32)
    lowered = jax.jit(lambda rows: jax.lax.map(arrays.total, rows)).lower(rows)
    found = lowered.compile(batch.compiler_options("cpu"))(rows)
    np.testing.assert_array_equal(found, lowered.compile()(rows))
    np.testing.assert_allclose(found, rows.sum(axis=1, dtype=float), rtol=1e-6)
