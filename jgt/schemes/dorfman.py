"""Dorfman's schemes: split each pool that is not negative, until samples stand alone."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jgt.arrays import static
from jgt.designs import design as designs
from jgt.designs import informative, regular
from jgt.designs.design import Design
from jgt.designs.integers import divided
from jgt.errors import InputError
from jgt.model import random
from jgt.model.assay import Results
from jgt.model.setting import MAX_POOL_SIZE, Setting
from jgt.schemes import base, individual
from jgt.schemes.base import Diagnosis, Recipe
from jgt.schemes.parameters import Parameter, Parameters, Search

POOL_SIZE, _SUBPOOL_SIZE = (
    Parameter(name, text, 1, MAX_POOL_SIZE, whole=True, search=Search(1, MAX_POOL_SIZE, 0.4))
    for name, text in (
        ("pool_size", "samples in a first-stage pool"),
        ("subpool_size", "samples in a second-stage pool"),
    )
)
# Testing alone misses the fewest, but is too far from any pool for a search to reach.
_ALONE = ({"pool_size": 1},)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dorfman(base.Plain):
    """Pools of consecutive samples. A pool of one is tested once."""

    pool_sizes: tuple[int, ...]
    n: int = static()

    @property
    def num_stages(self) -> int:
        return len(self.pool_sizes) + 1

    def propose(self, key: random.Key, state: Diagnosis, stage: int) -> Design:
        if stage == len(self.pool_sizes):
            return individual.retests(state)
        place = jnp.arange(self.n, dtype=jnp.int32)
        for size in self.pool_sizes[: stage + 1]:
            place = divided(place, jnp.int32(size))[1]
        block = regular.consecutive(~state.settled, place == 0)
        return designs.append(designs.empty(self.n, 1, self.n), *block)

    def absorb(
        self, key: random.Key, state: Diagnosis, stage: int, design: Design, results: Results
    ) -> Diagnosis:
        return individual.absorb_retests(state, design, results)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class InformativeDorfman(base.Plain):
    """Two-stage Dorfman on pools chosen from each sample's own prior."""

    block: regular.Block
    n: int = static()

    num_stages = 2

    def propose(self, key: random.Key, state: Diagnosis, stage: int) -> Design:
        if stage == 1:
            return individual.retests(state)
        return designs.append(designs.empty(self.n, 1, self.n), *self.block)

    def absorb(
        self, key: random.Key, state: Diagnosis, stage: int, design: Design, results: Results
    ) -> Diagnosis:
        return individual.absorb_retests(state, design, results)


def usable_sizes(setting: Setting) -> np.ndarray:
    """Pool sizes within the cap that keep a fair chance of being free of infection."""
    sizes = np.arange(1, setting.pool_size_cap + 1)
    return sizes[(sizes == 1) | ((1 - setting.prior) ** sizes >= informative.MIN_ALL_HEALTHY)]


def expected_tests(setting: Setting, size: np.ndarray, subsize: np.ndarray) -> np.ndarray:
    """Tests per sample for pools of `size`, split into `subsize`; 1 means two stages."""
    healthy, assay = 1 - setting.prior, setting.assay
    positive = assay.positive_probability(healthy**size, size)
    clean_subpool = healthy**subsize
    both_positive = clean_subpool * assay.positive_probability(
        healthy ** (size - subsize), size
    ) * assay.positive_probability(1, subsize) + (1 - clean_subpool) * assay.positive_probability(
        0, size
    ) * assay.positive_probability(0, subsize)
    tests = 1 / size + positive / subsize + np.where(subsize > 1, both_positive, 0)
    return np.where(size == 1, 1, tests)


def expected_fnr(setting: Setting, size: int) -> float:
    """The share of the infected that two stages miss, if all samples have the mean risk."""

    def found(size: int) -> float:
        """In a pool of that size, and then alone."""
        copies = setting.qpcr.typical_copies if setting.qpcr else np.array([np.inf])
        no_copy = np.exp(-copies / size ** (setting.qpcr.ct_per_doubling if setting.qpcr else 1))
        mates = (1 - setting.prior * (1 - no_copy.mean())) ** (size - 1)
        pooled = setting.assay.positive_probability(no_copy * mates, size) if size > 1 else 1
        return float(np.mean(pooled * setting.assay.positive_probability(np.exp(-copies), 1)))

    rest = setting.n % size
    return 1 - ((setting.n - rest) * found(size) + rest * found(max(rest, 1))) / setting.n


def best_size(setting: Setting) -> int:
    """The pool size at which two stages take the fewest tests."""
    sizes = usable_sizes(setting)
    return int(sizes[np.argmin(expected_tests(setting, sizes, np.ones_like(sizes)))])


def _complete_two(setting: Setting, given: Parameters) -> Parameters:
    size = given.get("pool_size", best_size(setting))
    base.require_pool_size(setting, "pool_size", size)
    base.require_splits(setting, 1 + (size > 1))
    return {"pool_size": size}


def _complete_three(setting: Setting, given: Parameters) -> Parameters:
    """The best pair in which the subpools divide the pool evenly."""
    size, subsize = given.get("pool_size"), given.get("subpool_size")
    if size and subsize:
        pairs = [(size, subsize)]
    else:
        largest = size or max(int(usable_sizes(setting)[-1]), 2 * (subsize or 0))
        subsizes = [subsize] if subsize else range(1, largest // 2 + 1)
        pairs = [(s, sub) for sub in subsizes for s in range(2 * sub, largest + 1, sub)]
        pairs = [pair for pair in pairs if size in (None, pair[0])]
        if not subsize and size in (None, 1):
            pairs.append((1, 1))
    size, subsize = pairs[np.argmin(expected_tests(setting, *np.array(pairs).T))]
    if subsize > size:
        raise InputError(f"subpool_size {subsize} exceeds pool_size {size}; lower it")
    base.require_pool_size(setting, "pool_size", size)
    base.require_splits(setting, 1 + (size > 1) + (subsize > 1))
    return {"pool_size": size, "subpool_size": subsize}


def _complete_informative(setting: Setting, given: Parameters) -> Parameters:
    base.require_splits(setting, 1 + (setting.pool_size_cap > 1))
    return {}


_cut = jax.jit(informative.informative, static_argnames="window")


def _build_informative(setting: Setting, parameters: Parameters) -> InformativeDorfman:
    prior, cap = setting.priors(), setting.pool_size_cap
    window = informative.window_for(float(prior.min()), cap)
    # The pools are the same in every trial, so they are cut once.
    block = _cut(prior, np.ones(setting.n, bool), base.typed(setting.assay), cap, window)
    return InformativeDorfman(jax.device_get(block), setting.n)


TWO_STAGES = Recipe(
    (POOL_SIZE,),
    _complete_two,
    lambda setting, parameters: Dorfman((parameters["pool_size"],), setting.n),
    far_candidates=_ALONE,
)
THREE_STAGES = Recipe(
    (POOL_SIZE, _SUBPOOL_SIZE),
    _complete_three,
    lambda setting, p: Dorfman((p["pool_size"], p["subpool_size"]), setting.n),
    weakness="an infected sample must read positive three times",
    far_candidates=_ALONE,
)
INFORMATIVE = Recipe(
    (),
    _complete_informative,
    _build_informative,
    is_distinct=lambda setting: setting.prior_spread > 0,
)
