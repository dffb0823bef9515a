"""Square grids whose rows and columns are the pools."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jgt.arrays import static
from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.designs.integers import Wholes, divided
from jgt.errors import InputError
from jgt.model import random
from jgt.model.assay import NEGATIVE, Results
from jgt.model.setting import Setting
from jgt.schemes import base, dorfman, individual
from jgt.schemes.base import Diagnosis, Recipe
from jgt.schemes.parameters import Parameters


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grid(base.Plain):
    """Retests where positive lines cross, or whole lines if only rows or only columns are."""

    side: int
    n: int = static()

    num_stages = 2

    def _places(self) -> tuple[Wholes, Wholes, Wholes]:
        """Each sample's grid, row and column. Lines are numbered through all grids."""
        side = jnp.int32(self.side)
        rows, offsets = divided(jnp.arange(self.n, dtype=jnp.int32), side)
        grids = divided(rows, side)[0]
        return grids, rows, grids * side + offsets

    def propose(self, key: random.Key, state: Diagnosis, stage: int) -> Design:
        if stage == 1:
            return individual.retests(state)
        _, rows, columns = self._places()
        design = designs.append(designs.empty(self.n, 2, 2 * self.n), rows, rows.max() + 1)
        return designs.append(design, columns, columns.max() + 1)

    def absorb(
        self, key: random.Key, state: Diagnosis, stage: int, design: Design, results: Results
    ) -> Diagnosis:
        if stage == 1:
            return individual.absorb_retests(state, design, results)
        grids = self._places()[0]
        row, column = (base.readings_in(design, results, b) != NEGATIVE for b in range(2))
        any_row, any_column = (
            jnp.zeros(self.n, jnp.int32).at[grids].add(line)[grids] > 0 for line in (row, column)
        )
        return state._replace(settled=~((row & column) | (row & ~any_column) | (column & ~any_row)))


def expected_tests(setting: Setting, side: np.ndarray) -> np.ndarray:
    """Tests per sample in a full grid."""
    healthy, assay = 1 - setting.prior, setting.assay
    false_alarm, hit = assay.positive_probability(1, side), assay.positive_probability(0, side)
    line = assay.positive_probability(healthy**side, side)
    line_if_healthy = assay.positive_probability(healthy ** (side - 1), side)
    crossing = setting.prior * hit**2 + healthy * line_if_healthy**2
    row_alone = (
        hit * (1 - line) ** side - (hit - false_alarm) * (healthy * (1 - line_if_healthy)) ** side
    )
    return 2 / side + crossing + 2 * row_alone


def _complete(setting: Setting, given: Parameters) -> Parameters:
    base.require_splits(setting, 3)
    if setting.pool_size_cap < min(2, setting.n):
        raise InputError("it needs pools of 2 or more, but max_pool_size is 1; raise it")
    sides = dorfman.usable_sizes(setting)
    sides = np.union1d([2], sides[(sides > 1) & ((sides - 1) ** 2 < setting.n)])
    side = given.get("pool_size", int(sides[np.argmin(expected_tests(setting, sides))]))
    base.require_pool_size(setting, "pool_size", side)
    return {"pool_size": side}


RECIPE = Recipe(
    (dorfman.POOL_SIZE,),
    _complete,
    lambda setting, parameters: Grid(parameters["pool_size"], setting.n),
    weakness="an infected sample must read positive up to three times",
)
