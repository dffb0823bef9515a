"""What every scheme offers to the two drivers, the simulator and the lab campaign."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.errors import InputError
from jgt.model import random
from jgt.model.assay import MISSING, Results
from jgt.model.setting import Setting
from jgt.schemes.parameters import Parameter, Parameters

T = TypeVar("T")

MAX_LOAD_SAMPLES = 200_000

# What a scheme remembers between stages: a pytree of its own kind.
SchemeState: TypeAlias = Any
# Counted from 0. It is a traced number if the scheme's stages are alike, and else an `int`.
Stage: TypeAlias = Any


class Diagnosis(NamedTuple):
    """The call of a `settled` sample is final. Only failed pools leave samples open at the end."""

    infected: Bool[Array, " samples"]
    settled: Bool[Array, " samples"]
    converged: Bool[Array, ""] | bool = True
    probability: Float[Array, " samples"] | None = None


class Scheme(Protocol):
    """A pytree of pure functions for one trial. Stages count from 0.

    `absorb` reads who was tested from the design it is given, and takes a sample that it finds
    in no pool as untested. A campaign relies on that after a result has been corrected. The
    state keeps the structure and the shapes that `start` gives it.
    """

    @property
    def num_stages(self) -> int: ...

    @property
    def stages_alike(self) -> bool:
        """Whether `stage` may be traced, so that all stages share their compiled code."""

    def start(self) -> SchemeState: ...

    def propose(self, key: random.Key, state: SchemeState, stage: Stage) -> Design: ...

    def absorb(
        self, key: random.Key, state: SchemeState, stage: Stage, design: Design, results: Results
    ) -> SchemeState: ...

    def diagnose(self, state: SchemeState) -> Diagnosis: ...


class Plain:
    """The base of schemes whose whole state is their diagnosis so far."""

    n: int
    stages_alike = False

    def start(self) -> Diagnosis:
        return undecided(self.n)

    def diagnose(self, state: Diagnosis) -> Diagnosis:
        return state


class Recipe(NamedTuple):
    """How to make a scheme, and what a search over its parameters should know of it.

    Attributes:
        complete: adds a default for each parameter that is not given.
        roomy: the same scheme in larger arrays, so that a search's candidates share one compile.
        lean: the same scheme in arrays that hold nearly every trial, but maybe not the worst.
        idle: the parameters that change nothing in a setting, given those that are held fixed.
        far_candidates: good parameters that a search from the defaults would not reach.
        starts: unlike variants of the parameters that it is given; a search begins at the best.
        states_misses: whether its probabilities are true enough for a search to steer by them.
        is_distinct: whether `jgt plan` should list it, or has its like under another name.
        weakness: why it can miss more than Dorfman's scheme, whatever its parameters.
    """

    parameters: tuple[Parameter, ...]
    complete: Callable[[Setting, Parameters], Parameters]
    build: Callable[[Setting, Parameters], Scheme]
    roomy: Callable[[Any], Scheme] = lambda scheme: scheme
    lean: Callable[[Any], Scheme] = lambda scheme: scheme
    idle: Callable[[Setting, Parameters], set[str]] = lambda setting, fixed: set()
    far_candidates: tuple[Parameters, ...] = ()
    is_distinct: Callable[[Setting], bool] = lambda setting: True
    weakness: str = ""
    starts: Callable[[Setting, Parameters], list[Parameters]] = lambda setting, usual: []
    states_misses: bool = False

    @property
    def declared(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}


def typed(args: T) -> T:
    """Python and 64-bit numbers as the 32-bit arrays that kernels are compiled for."""
    narrow = {"f": np.float32, "i": np.int32}
    return jax.tree.map(
        lambda x: np.asarray(x, narrow.get(np.asarray(x).dtype.kind, np.asarray(x).dtype)), args
    )


def stage_keys(trial_key: random.Key, stage: Stage) -> tuple[random.Key, random.Key, random.Key]:
    """The keys of a stage's `propose`, of its simulated readings and of its `absorb`."""
    key = random.fold(trial_key, stage + 1)
    return random.fold(key, 0), random.fold(key, 1), random.fold(key, 2)


def undecided(num_samples: int) -> Diagnosis:
    nobody = jnp.zeros(num_samples, bool)
    return Diagnosis(nobody, nobody, jnp.bool_(True))


def readings_in(design: Design, results: Results, block: int) -> Int[Array, " samples"]:
    """What each sample's pool in that block read."""
    return designs.to_samples(results.readings, design.pools[block], MISSING)


def alone_in(design: Design, results: Results, block: int) -> Bool[Array, " samples"]:
    """The samples that have a pool to themselves in that block."""
    return designs.to_samples(results.pool_sizes, design.pools[block], 0) == 1


def require_splits(setting: Setting, needed: int) -> None:
    if setting.splits_cap < needed:
        raise InputError(
            f"it puts a sample into {needed} pools or more, but max_splits is "
            f"{setting.splits_cap}; raise max_splits or choose another scheme"
        )


def require_room_for_loads(setting: Setting) -> None:
    """BP over loads holds some kilobytes for each sample."""
    if setting.qpcr and setting.n > MAX_LOAD_SAMPLES:
        raise InputError(
            f"decoding loads takes up to {MAX_LOAD_SAMPLES:,} samples a batch, "
            f"got {setting.n:,}; lower n"
        )


def require_pool_size(setting: Setting, name: str, size: int) -> None:
    if min(size, setting.n) > setting.pool_size_cap:
        raise InputError(
            f"{name} {size} exceeds max_pool_size {setting.pool_size_cap}; change one of them"
        )
