"""One simulated trial: draw a truth, answer a scheme's pools, and count what it did."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgt.arrays import total
from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.model import qpcr, random
from jgt.model.assay import Assay, Results, draw_truth
from jgt.model.setting import Setting
from jgt.schemes.base import Diagnosis, Scheme, SchemeState, Stage, stage_keys


class World(NamedTuple):
    """The true risks and assay, which may differ from those that the scheme assumes."""

    prior: Float[Array, " samples"]
    assay: Assay
    cycler: qpcr.Cycler | None = None


class Counts(NamedTuple):
    num_infected: Int[Array, ""]
    false_positives: Int[Array, ""]
    false_negatives: Int[Array, ""]
    max_pool_size: Int[Array, ""]
    max_splits: Int[Array, ""]
    total_splits: Int[Array, ""]
    converged: Bool[Array, ""]
    overflowed: Bool[Array, ""]
    tests: Int[Array, " stages"]
    settled: Int[Array, " stages"]
    # Under qPCR: the infected, then the missed, in each group of own Cts; then the errors
    # that the probabilities state, in wholes and millionths.
    by_ct: Int[Array, " groups"] | None


class Trial(NamedTuple):
    truth: Bool[Array, " samples"]
    diagnosis: Diagnosis
    counts: Counts


def world(setting: Setting) -> World:
    return World(
        setting.priors(), setting.assay, qpcr.Cycler.of(setting.qpcr) if setting.qpcr else None
    )


def truth_of(key: random.Key, world: World) -> Bool[Array, " samples"]:
    """It depends on the trial's key alone, so all schemes face the same truths."""
    return draw_truth(random.fold(key, 0), world.prior)


def own_cts_of(key: random.Key, world: World) -> Float[Array, " samples"]:
    """Under qPCR, the Ct that each sample has if it is infected. All schemes face the same."""
    assert world.cycler is not None
    return qpcr.draw_own_cts(random.fold(key, 0), world.cycler, world.prior.size)


def _lab(key: random.Key, world: World, truth: Array) -> Callable[[random.Key, Design], Results]:
    """The function that tests a stage's pools."""
    if (cycler := world.cycler) is None:
        return lambda key, design: designs.run_pools(key, design, world.assay, truth)
    copies = jnp.where(truth, jnp.exp2(cycler.single_copy_ct - own_cts_of(key, world)), 0)

    def run_pools(key: random.Key, design: Design) -> Results:
        sums = (designs.pool_sums(design, x) for x in (copies, jnp.ones(truth.size, jnp.int32)))
        return qpcr.draw_results(key, world.assay, cycler, *sums)

    return run_pools


def _by_ct(key: random.Key, world: World, truth: Array, diagnosis: Diagnosis) -> Array | None:
    if world.cycler is None:
        return None
    group = qpcr.ct_group(world.cycler, own_cts_of(key, world))
    zeros = jnp.zeros(len(qpcr.CT_EDGES) + 1, jnp.int32)
    groups = (zeros.at[group].add(x) for x in (truth, truth & ~diagnosis.infected))
    stated, called = jnp.zeros(2), diagnosis.infected
    if (chance := diagnosis.probability) is not None:
        wrong = jnp.where(called, 1 - chance, 0), jnp.where(called, 0, chance)
        stated = jnp.stack([total(chances) for chances in wrong])
    parts = (part.astype(jnp.int32) for part in (stated, jnp.round(stated % 1 * 1e6)))
    return jnp.concatenate([*groups, *parts])


def play(key: random.Key, scheme: Scheme, world: World) -> tuple[Array, SchemeState, Counts]:
    """The truth, the scheme's last state, and the counts."""
    truth = truth_of(key, world)
    run_pools = _lab(key, world, truth)

    def run_stage(
        carry: tuple[SchemeState, Array], stage: Stage
    ) -> tuple[tuple[SchemeState, Array], tuple]:
        state, splits = carry
        propose_key, lab_key, absorb_key = stage_keys(key, stage)
        design = scheme.propose(propose_key, state, stage)
        results = run_pools(lab_key, design)
        state = scheme.absorb(absorb_key, state, stage, design, results)
        tests = jnp.sum(results.pool_sizes > 0, dtype=jnp.int32)
        settled = scheme.diagnose(state).settled.sum(dtype=jnp.int32)
        seen = tests, settled, results.pool_sizes.max(), design.overflowed
        return (state, splits + designs.splits(design)), seen

    carry = scheme.start(), jnp.zeros(truth.size, jnp.int32)
    if scheme.stages_alike:
        carry, seen = lax.scan(run_stage, carry, jnp.arange(scheme.num_stages, dtype=jnp.int32))
    else:
        stages = []
        for stage in range(scheme.num_stages):
            carry, seen = run_stage(carry, stage)
            stages.append(seen)
        seen = jax.tree.map(lambda *values: jnp.stack(values), *stages)

    (state, splits), (tests, settled, pool_sizes, overflowed) = carry, seen
    diagnosis = scheme.diagnose(state)
    counts = Counts(
        num_infected=truth.sum(),
        false_positives=(diagnosis.infected & ~truth).sum(),
        false_negatives=(~diagnosis.infected & truth).sum(),
        max_pool_size=pool_sizes.max(),
        max_splits=splits.max(),
        total_splits=splits.sum(),
        converged=jnp.asarray(diagnosis.converged),
        overflowed=overflowed.any(),
        tests=tests,
        settled=jnp.diff(settled, prepend=0),
        by_ct=_by_ct(key, world, truth, diagnosis),
    )
    return truth, state, counts


def run(key: random.Key, scheme: Scheme, world: World) -> Trial:
    truth, state, counts = play(key, scheme, world)
    return Trial(truth, scheme.diagnose(state), counts)


def counts(key: random.Key, scheme: Scheme, world: World) -> Counts:
    return run(key, scheme, world).counts
