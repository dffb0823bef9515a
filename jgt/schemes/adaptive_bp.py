"""The paper's adaptive BP, and `bp_dorfman`, which is the same without a low-risk group."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgt.arrays import batch_max, bucket, static, total
from jgt.designs import design as designs
from jgt.designs import informative, regular
from jgt.designs.design import Design
from jgt.model import random
from jgt.model.assay import MISSING, NEGATIVE, POSITIVE, Results
from jgt.model.setting import Setting
from jgt.schemes import base, first_stage, individual, paper_table
from jgt.schemes.base import Diagnosis, Recipe
from jgt.schemes.parameters import Parameter, Parameters, Search, with_defaults

RISK_THRESHOLD = 0.124
# From this size on it pays to compile BP again, for a second stage of this share of the samples.
_LARGE_BATCH, _FEW = 4096, 0.4
_LOW_RISK_PARAMETERS = (
    Parameter(
        "second_stage_factor",
        "the paper's c, which sizes the low-risk group's design",
        high=32,
        search=Search(0.05, 12, 0.5),
    ),
    Parameter("risk_threshold", "parts the low risks from the high", default=RISK_THRESHOLD),
)
_MIN_ALL_HEALTHY = Parameter(
    "min_all_healthy",
    "no Dorfman pool is less likely than this to be free of infection",
    default=informative.MIN_ALL_HEALTHY,
)


class State(NamedTuple):
    """Each repeat of informative Dorfman casts one vote on a high-risk sample.

    A vote is a reading, `MISSING` while it is open. A low-risk sample has the first vote only.
    """

    diagnosis: Diagnosis
    risk: Float[Array, " samples"]
    low_risk: Bool[Array, " samples"]
    votes: Int[Array, "repeats samples"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AdaptiveBP:
    """In the second stage the first `repeats` blocks are Dorfman's, and the rest biregular."""

    first: first_stage.FirstStage
    decoder: first_stage.Decoder
    prior: Float[Array, " samples"]
    risk_threshold: float
    second_stage_factor: float
    min_all_healthy: float
    repeats: int
    min_positives: int
    max_pool_size: int
    max_second_degree: int
    has_low_risk: bool = static()
    max_repeats: int = static()
    window: int = static()
    block_capacity: int = static()
    pool_capacity: int = static()

    num_stages = 3
    stages_alike = False

    def start(self) -> State:
        nobody = base.undecided(self.first.n)
        votes = jnp.full((self.max_repeats, self.first.n), MISSING, jnp.int32)
        return State(nobody, self.prior, nobody.settled, votes)

    def propose(self, key: random.Key, state: State, stage: int) -> Design:
        n, is_open = self.first.n, ~state.diagnosis.settled
        if stage == 0:
            return self.first.propose(key)
        if stage == 2:
            wanted = is_open & (state.votes == MISSING) & self._has_vote(state)
            design = designs.empty(n, self.max_repeats + 1, self.max_repeats * n)
            return designs.extend(design, self.repeats, lambda r: regular.individual(wanted[r]))
        dorfman = informative.informative(
            state.risk,
            is_open & ~state.low_risk,
            self.decoder.assay,
            self.max_pool_size,
            self.window,
            self.min_all_healthy,
        )
        design = designs.empty(n, self.block_capacity, self.pool_capacity)
        design = designs.extend(design, self.repeats, lambda _: dorfman)
        if not self.has_low_risk:
            return design
        return regular.add_biregular(design, key, *self._second_size(state), state.low_risk)

    def _second_size(self, state: State) -> tuple[Array, Array]:
        """The low-risk group's number of pools and pools per sample."""
        size = state.low_risk.sum(dtype=jnp.int32)
        infected = total(jnp.where(state.low_risk, state.risk, 0))
        wanted = self.second_stage_factor * infected * jnp.log(jnp.maximum(size, 1))
        num_pools = jnp.ceil(wanted).astype(jnp.int32)
        fewest = jnp.maximum(-(-size // self.max_pool_size), 1)
        ideal = jnp.round(num_pools * math.log(2) / jnp.maximum(infected, 1e-9))
        most = jnp.minimum(num_pools // jnp.maximum(fewest, 2), self.max_second_degree)
        degree = jnp.maximum(jnp.minimum(ideal, most).astype(jnp.int32), num_pools > 0)
        return jnp.clip(num_pools, degree * fewest, degree * size), degree

    def _has_vote(self, state: State) -> Bool[Array, "repeats samples"]:
        return jnp.arange(self.max_repeats)[:, None] < jnp.where(state.low_risk, 1, self.repeats)

    def _decode_second(
        self, key: random.Key, design: Design, results: Results, risk: Array, tested: Array
    ) -> Diagnosis:
        """Only that of the `tested` counts, so where they are few BP leaves the others out."""
        n, room = risk.size, round(risk.size * _FEW)

        def on_all() -> Diagnosis:
            return self.decoder(key, design, results, risk)[0]

        def on_few() -> Diagnosis:
            rank = regular.individual(tested)[0]
            few = (
                jnp.full(room, n).at[jnp.where(tested, rank, room)].set(jnp.arange(n), mode="drop")
            )
            found = self.decoder(key, designs.restricted(design, few), results, risk[few])[0]
            return Diagnosis(found.infected[rank], found.settled[rank], found.converged)

        if n < _LARGE_BATCH:
            return on_all()
        return lax.cond(batch_max(tested.sum()) <= room, on_few, on_all)

    def absorb(
        self, key: random.Key, state: State, stage: int, design: Design, results: Results
    ) -> State:
        if stage == 0:
            diagnosis, risk = self.decoder(key, design, results, self.prior)
            low_risk = ~diagnosis.settled & (risk < self.risk_threshold)
            return State(diagnosis, risk, low_risk, state.votes)

        pools = design.pools[: self.max_repeats]
        readings = designs.to_samples(results.readings, pools, MISSING)
        final = (readings == NEGATIVE) | (designs.to_samples(results.pool_sizes, pools, 0) == 1)
        votes = jnp.where(final & (state.votes == MISSING), readings, state.votes)
        converged = state.diagnosis.converged
        if stage == 1 and self.has_low_risk:
            tested = designs.splits(design) > 0
            second = self._decode_second(key, design, results, state.risk, tested)
            verdict = jnp.where(second.settled & tested, second.infected, MISSING)
            votes = jnp.where(state.low_risk, verdict, votes)
            converged &= second.converged

        counted = self._has_vote(state)
        needed = jnp.where(state.low_risk, 1, self.min_positives)
        infected = individual.count(counted & (votes == POSITIVE)) >= needed
        healthy = individual.count(counted & (votes != NEGATIVE)) < needed
        # The repeats run in parallel: one goes on to its retest even if the others outvote it.
        waiting = (stage == 1) & (individual.count(counted & (votes == MISSING)) > 0)
        before = state.diagnosis
        diagnosis = Diagnosis(
            jnp.where(before.settled, before.infected, infected),
            before.settled | ((infected | healthy) & ~waiting),
            converged,
        )
        return state._replace(diagnosis=diagnosis, votes=votes)

    def diagnose(self, state: State) -> Diagnosis:
        return state.diagnosis


def _roomy(scheme: AdaptiveBP) -> AdaptiveBP:
    return dataclasses.replace(
        first_stage.roomy(scheme),
        max_repeats=individual.MAX_REPEATS,
        block_capacity=max(scheme.block_capacity, 64),
        pool_capacity=max(scheme.pool_capacity, 8 * scheme.first.n + 1),
    )


def recipe(name: str, repeats: int, min_positives: int) -> Recipe:
    has_low_risk = name in paper_table.SECOND_STAGE_FACTORS

    def complete(setting: Setting, given: Parameters) -> Parameters:
        size = paper_table.first_stage_size(name, setting)
        # Under a tight cap the first stage leaves the second at least a third of the splits.
        later = 2 * repeats
        if has_low_risk and "pools_per_sample" not in given:
            later = max(later, min(setting.splits_cap // 3 + 1, setting.splits_cap - 1))
        chosen = dict(first_stage.complete(setting, given, size, later))
        if has_low_risk:
            factor = paper_table.second_stage_factor(name, setting)
            chosen |= with_defaults(_LOW_RISK_PARAMETERS, {"second_stage_factor": factor, **given})
        chosen |= with_defaults((_MIN_ALL_HEALTHY,), given)
        if repeats > 1:
            chosen["min_positives"] = individual.checked_votes(given, repeats, min_positives)
        return {**chosen, **first_stage.complete_bp(setting, given, thresholds=True)}

    def build(setting: Setting, parameters: Parameters) -> AdaptiveBP:
        n, cap = setting.n, setting.pool_size_cap
        factor = parameters.get("second_stage_factor", 0.0)
        threshold = parameters.get("risk_threshold", 0.0)
        # The degree is c ln 2 ln n', and a little more because the number of pools is rounded up.
        max_degree = min(
            math.ceil(factor * math.log(2) * math.log(n)) + 2,
            setting.splits_cap - parameters["pools_per_sample"] - 1,
        )
        max_repeats = individual.MAX_REPEATS if repeats > 1 else 1
        lowest = threshold if has_low_risk else parameters["healthy_threshold"]
        if parameters["min_all_healthy"] < informative.MIN_ALL_HEALTHY:
            lowest = 0
        blocks = repeats + has_low_risk * max_degree + 1
        return AdaptiveBP(
            first=first_stage.build(setting, parameters),
            decoder=first_stage.decoder(setting, parameters),
            prior=setting.priors(),
            risk_threshold=threshold,
            second_stage_factor=factor,
            min_all_healthy=parameters["min_all_healthy"],
            repeats=repeats,
            min_positives=parameters.get("min_positives", 1),
            max_pool_size=cap,
            max_second_degree=max_degree,
            has_low_risk=has_low_risk,
            max_repeats=max_repeats,
            window=informative.window_for(lowest, cap),
            block_capacity=first_stage.block_capacity(n, blocks, 16 if has_low_risk else 2),
            pool_capacity=n * bucket(max(max_repeats, factor * threshold * math.log(n))) + 1,
        )

    declared = (
        *first_stage.PARAMETERS,
        *_LOW_RISK_PARAMETERS * has_low_risk,
        # The tuner leaves the paper's voting rules as they are.
        *[individual.votes_parameter(min_positives)] * (repeats > 1),
        _MIN_ALL_HEALTHY,
        *first_stage.THRESHOLDS,
        *first_stage.BP_PARAMETERS,
    )
    return Recipe(
        declared,
        complete,
        build,
        _roomy if has_low_risk else first_stage.roomy,
        weakness=first_stage.WEAKNESS,
    )
