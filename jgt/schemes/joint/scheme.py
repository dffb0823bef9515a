"""Joint BP: decode all pools so far after each stage, and pool each sample as its risk deserves."""

import dataclasses
import math
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jgt.arrays import Numbers, batch_max, bucket, static, total
from jgt.designs import design as designs
from jgt.designs.design import Design
from jgt.errors import InputError
from jgt.inference import bp
from jgt.inference.graphs import Weights
from jgt.inference.models import Model
from jgt.model import information, random
from jgt.model.assay import MISSING, Results
from jgt.model.setting import Setting
from jgt.schemes import base, first_stage
from jgt.schemes import ledger as ledgers
from jgt.schemes.base import Diagnosis
from jgt.schemes.ledger import Findings, Ledger
from jgt.schemes.parameters import Parameter, Parameters, Search, prices

MAX_STAGES, USUAL_STAGES = 16, 3
NUM_STAGES = Parameter("num_stages", "rounds of testing", 1, MAX_STAGES, whole=True)
MIDDLE_TEST_PRICE = Parameter(
    "middle_test_price",
    "what the policy pays for a test before the last stage",
    0.01,
    100,
    search=Search(0.3, 4, 0.15),
)
MIDDLE_TOLERANCE = Parameter("middle_tolerance", "BP's tolerance before the last stage", 1e-6, 0.5)
# The paper's largest pool and most splits, which hold unless the setting has caps of its own.
DEFAULT_MAX_POOL_SIZE, DEFAULT_MAX_SPLITS = 170, 19

# A sample is in at most this part of a stage's shared pools, or those could not set it apart.
_MAX_PRESENCE = 0.4
# Up to this size padding costs next to nothing, so all parameters share one compile.
_SMALL_BATCH = 128
# After a first stage of up to so many tests a sample, a later one seldom has more than one.
_LEAN_FIRST_STAGE = 0.8
# A sample is settled early once its expected loss is below this many tests.
_NEGLIGIBLE_LOSS = 2e-4
# After a failed pool in the last stage, a sample in more doubt than this stays open.
_DOUBT = 1e-3

# BP is calibrated within these log-odds, and wrongly sure of about this many samples in a batch.
_SOUND_LOG_ODDS, _WRONG_PICKS = 3.0, 0.004


# The `Model` of the kind that a policy is written for.
PolicyModel: TypeAlias = Any
Degrees = Int[Array, " samples"]
Shares = Float[Array, " samples"]


class Wishes(NamedTuple):
    """What each sample is to get in a stage, within the caps, and how likely it is infected."""

    degree: Degrees
    share: Shares
    log_odds: Float[Array, " samples"]


class Policy(Protocol):
    """Chooses the pools after the first stage, and lays out those of every stage.

    A sample's *degree* is its number of pools in a stage. Its *share* of each is 1 over the size
    that it wants them to have, and so what each of them costs it in tests.
    """

    @property
    def max_blocks(self) -> int:
        """In one stage."""

    def wants(
        self, model: PolicyModel, weights: Weights, log_odds: Array, stage: Array, num_stages: int
    ) -> tuple[Degrees, Shares]:
        """From the posterior so far. The answer for stage 0 is not used."""

    def arrange(self, key: random.Key, design: Design, wishes: Wishes, is_first: Array) -> Design:
        """Fills the empty `design`."""


class State(NamedTuple):
    ledger: Ledger
    weights: Weights
    log_odds: Float[Array, " samples"]
    diagnosis: Diagnosis


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class JointBP:
    """Thresholds are log-odds. `first_degree` is a mean: samples round it up or down at random."""

    model: Model
    options: bp.Options
    middle_tolerance: float
    first_degree: Float[Array, " samples"]
    first_share: Float[Array, " samples"]
    policy: Policy
    threshold: float
    healthy_below: float
    infected_above: float
    tail_trust: float
    max_splits: int
    pool_budget: int
    num_stages: int = static()
    pool_capacity: int = static()

    stages_alike = True

    def start(self) -> State:
        prior, blocks = self.model.prior, self.num_stages * self.policy.max_blocks + 1
        ledger = ledgers.empty(self.model, blocks, self.num_stages * self.pool_capacity)
        diagnosis = Diagnosis(prior == 1, (prior == 0) | (prior == 1), jnp.bool_(True), prior)
        return State(ledger, ledger.messages[0], jnp.zeros(prior.size), diagnosis)

    def propose(self, key: random.Key, state: State, stage: Int[Array, ""]) -> Design:
        n, is_first = self.model.prior.size, stage == 0
        degree, share = self.policy.wants(
            self.model, state.weights, state.log_odds, stage, self.num_stages
        )
        lots = random.uniform(random.fold(key, 0), jnp.arange(n))
        degree = jnp.where(is_first, (self.first_degree + lots).astype(jnp.int32), degree)
        share = jnp.where(is_first, self.first_share, share)
        left = room(self.max_splits, self.num_stages, stage, jnp) - state.ledger.splits
        degree = jnp.where(
            state.diagnosis.settled,
            0,
            jnp.clip(degree, 0, jnp.minimum(left, self.policy.max_blocks)),
        )

        num_shared = total(jnp.where(share < 1, degree * share, 0))
        most = jnp.maximum(jnp.ceil(_MAX_PRESENCE * num_shared), 1).astype(jnp.int32)
        degree = jnp.where((share < 1) & ~is_first, jnp.minimum(degree, most), degree)
        # A stage has a budget, which only a batch far more infected than assumed can reach.
        spare = (self.pool_budget - 1.1 * n - 2 * self.policy.max_blocks) / 1.1
        extra = jnp.maximum(degree - 1, 0)
        scale = jnp.minimum(spare / jnp.maximum(total(extra * share), 1), 1)
        degree = degree - extra + (extra * scale).astype(jnp.int32)

        design = designs.empty(n, self.policy.max_blocks + 1, self.pool_capacity)
        return self.policy.arrange(
            random.fold(key, 1), design, Wishes(degree, share, state.log_odds), is_first
        )

    def absorb(
        self, key: random.Key, state: State, stage: Int[Array, ""], design: Design, results: Results
    ) -> State:
        is_last = stage == self.num_stages - 1
        tolerance: Numbers = jnp.where(is_last, self.options.tolerance, self.middle_tolerance)
        options = dataclasses.replace(self.options, tolerance=tolerance)
        ledger, found = ledgers.enter(key, state.ledger, self.model, options, design, results)
        log_odds, before = found.log_odds, state.diagnosis
        sure = (log_odds < self.healthy_below) | (log_odds > self.infected_above) | is_last
        sure &= ~jnp.asarray(self.model.is_perfect)
        sure &= ~_let_down(ledger, design, results, log_odds)
        diagnosis = Diagnosis(
            jnp.where(before.settled, before.infected, log_odds > self.threshold),
            before.settled | found.known.either | sure,
            before.converged & found.converged,
            jnp.where(before.settled, before.probability, self._stated(found)),  # type: ignore[arg-type]
        )
        return State(ledger, found.weights, log_odds, diagnosis)

    def _stated(self, found: Findings) -> Array:
        """BP's marginals, less its overconfidence near 0 and 1. Calls do not depend on this.

        Now and then BP picks one of two samples that share their pools, where it should split its
        belief. That sets a floor under the doubt, which falls as the batch holds more infected.
        """
        middle = jnp.clip(found.log_odds, -_SOUND_LOG_ODDS, _SOUND_LOG_ODDS)
        chance = jax.nn.sigmoid(middle + self.tail_trust * (found.log_odds - middle))
        chance *= 1 - _WRONG_PICKS / jnp.maximum(self.model.prior.sum(), 1)
        return jnp.where(found.known.either, found.known.infected, chance)

    def diagnose(self, state: State) -> Diagnosis:
        return state.diagnosis


def _let_down(ledger: Ledger, design: Design, results: Results, log_odds: Array) -> Array:
    """The samples that failed pools leave in doubt, or with no evidence at all."""
    failed = (results.readings == MISSING) & (results.pool_sizes > 0)
    joined, has_result = ledger.design, ledger.results.readings != MISSING
    any_failed = (~has_result & (jnp.arange(has_result.size) < joined.num_pools)).any()

    def find() -> Array:
        in_doubt = designs.in_any(design, failed) & (jnp.abs(log_odds) < -math.log(_DOUBT))
        return in_doubt | ~designs.in_any(joined, has_result)

    return lax.cond(batch_max(any_failed), find, lambda: jnp.zeros(log_odds.size, bool))


def roomy(scheme: base.Scheme) -> base.Scheme:
    """`Recipe.roomy`: capacity for the budgets of most priors. A fallback needs none."""
    if not isinstance(scheme, JointBP):
        return scheme
    usual = 4 * scheme.model.prior.size + designs.MIN_POOL_CAPACITY
    return dataclasses.replace(scheme, pool_capacity=max(scheme.pool_capacity, usual))


def lean(scheme: base.Scheme) -> base.Scheme:
    """`Recipe.lean`: a pool for each sample in each stage, unless the first comes near to that."""
    if not isinstance(scheme, JointBP) or (n := scheme.model.prior.size) <= _SMALL_BATCH:
        return scheme
    if np.mean(scheme.first_degree * scheme.first_share) > _LEAN_FIRST_STAGE:
        return scheme
    return dataclasses.replace(scheme, pool_capacity=n + designs.MIN_POOL_CAPACITY)


def room(max_splits: Numbers, num_stages: int, stage: Numbers, xp: ModuleType = np) -> Numbers:
    """The splits that a sample may have after a stage, so that some are left to the later ones."""
    return max_splits - xp.minimum(max_splits // num_stages, 4) * (num_stages - 1 - stage)


def caps(setting: Setting) -> tuple[int, int]:
    """On the size of a pool, and on the splits of a sample."""
    pool_size = min(setting.pool_size_cap, setting.max_pool_size or DEFAULT_MAX_POOL_SIZE)
    return pool_size, min(setting.splits_cap, setting.max_splits or DEFAULT_MAX_SPLITS)


def checked_stages(setting: Setting, given: Parameters) -> int:
    """The number of stages, once the parameters that all joint schemes share are found sound."""
    num_stages = given.get(NUM_STAGES.name, min(USUAL_STAGES, setting.splits_cap))
    base.require_splits(setting, num_stages)
    if given.get("healthy_threshold", 0) > given.get("infected_threshold", 1):
        raise InputError("healthy_threshold exceeds infected_threshold; lower it")
    return num_stages


def assemble(
    setting: Setting,
    parameters: Parameters,
    model: Model,
    first: tuple[Numbers, Numbers],
    policy: Policy,
    tail_trust: float,
) -> JointBP:
    """`first` holds each sample's mean degree and its share in the first stage."""
    false_positive, false_negative = prices(parameters)
    threshold = math.log(false_positive / false_negative)
    limits = [
        math.log(_NEGLIGIBLE_LOSS / false_negative),
        math.log(false_positive / _NEGLIGIBLE_LOSS),
    ]
    for index, threshold_parameter in enumerate(first_stage.THRESHOLDS):
        if (name := threshold_parameter.name) in parameters:
            with np.errstate(divide="ignore"):
                limits[index] = float(np.log(parameters[name]) - np.log1p(-parameters[name]))
    bound = float(information.tests_bound(setting.prior, setting.assay))
    budget = max(1.1 * parameters["first_stage_size"] + 1.2, min(5 * bound, 8))
    capacity = bucket(budget, 8 if setting.n <= _SMALL_BATCH else 2)
    return JointBP(
        model,
        first_stage.bp_options(parameters),
        parameters.get(MIDDLE_TOLERANCE.name, parameters["tolerance"]),
        *first,
        policy,
        threshold,
        min(limits[0], threshold),
        max(limits[1], threshold),
        tail_trust,
        caps(setting)[1],
        setting.n * bucket(budget, 2) + designs.MIN_POOL_CAPACITY,
        parameters[NUM_STAGES.name],
        setting.n * capacity + designs.MIN_POOL_CAPACITY,
    )
