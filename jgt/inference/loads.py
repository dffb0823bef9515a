"""BP over each sample's viral load, from Ct values.

A sample's state is a *level*: 0 for healthy, then bands of its own Ct from the weakest to the
strongest. A pool is taken to have the level of its strongest member, since a load a cycle weaker
adds little; some extra noise stands for the rest. The chance that a pool's level is at most `k` is
then the product of its members' chances of that, so BP has the form that `graphs` describes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy import ndimage, special

from jgt.designs.design import Design
from jgt.inference import logic
from jgt.model import qpcr as qpcrs
from jgt.model.assay import MISSING, NO_CT, POSITIVE, Assay, Results
from jgt.model.qpcr import Qpcr

# With healthy. Bands are then about a cycle wide, and a row fills whole vector registers.
NUM_LEVELS = 24

# Real Cts stray more than a normal law allows. This share is `_WIDER` times as noisy, and this
# share is wild: anywhere within `WILD_CYCLES`, whatever the pool holds.
_STRAY_SHARE, _WIDER = 0.03, 2.5
WILD_SHARE, WILD_CYCLES = 0.005, 30.0
# This share of the false alarms is wild, as when a strong neighbour spills into a well. Without
# it, one such well would make a suspect of every sample in its pool.
_SPILT_SHARE = 0.05
# In cycles. It stands for the pool's other infected members.
_EXTRA_NOISE = 0.3
# This share of the infected is expected at any level, whatever the law of the loads says.
_UNFORESEEN_SHARE = 0.02
# No result makes a level less likely than this, relative to the likeliest.
_FLOOR = 1e-6
# The product of this few messages cannot underflow unless results contradict each other many
# times over. More are rescaled, which takes time.
_FEW_BLOCKS = 16

# The tables are over doublings: log2 of a pool's mean copies, and of the copies that its Ct shows.
_STEP, _FEWEST, _MOST = 0.125, -16.0, 50.0
_DOUBLINGS = np.arange(_FEWEST, _MOST, _STEP)
# Counts of copies up to this are told apart one by one.
_FEW_COPIES = 96

Likelihoods = Float[Array, "pools levels"]


class Graph(NamedTuple):
    """A `graphs.Graph` whose weights are a sample's chances of each level, up to a factor."""

    design: Design
    coupling: Float[Array, "pools levels"]
    prior_weights: Float[Array, "samples levels"]
    known: logic.Known

    @property
    def negligible(self) -> float:
        """A weight that only keeps a sum from being 0."""
        return 1e-36 if self.coupling.dtype == jnp.float32 else 1e-300

    def to_pool(self, cavity: Array) -> Array:
        """The chance of at most each level."""
        at_most = _sums(cavity, np.triu) + self.negligible
        return jnp.maximum(at_most / at_most[..., -1:], 1e-12)

    def to_sample(self, others: Array) -> Array:
        message = jnp.maximum(_sums(others, np.tril), _FLOOR)
        if self.design.block_capacity <= _FEW_BLOCKS:
            return message
        return message / message.max(axis=-1, keepdims=True)

    def marginals(self, weights: Array) -> Array:
        infected = weights[..., 1:].sum(axis=-1)
        return infected / (infected + weights[..., 0] + 1e-36)

    def log_odds(self, weights: Array) -> Array:
        return jnp.log(weights[..., 1:].sum(axis=-1) + 1e-37) - jnp.log(weights[..., 0] + 1e-37)


def _sums(values: Array, triangle: Callable[[np.ndarray], np.ndarray]) -> Array:
    """Running sums over the levels, upwards or downwards. A product is faster than `cumsum`."""
    ones = triangle(np.ones((values.shape[-1],) * 2, values.dtype))
    return jnp.matmul(values, ones, precision=lax.Precision.HIGHEST)


class Loads(NamedTuple):
    """A `models.Model` of qPCR.

    Attributes:
        law: the chance of each level but healthy, for an infected sample.
        edges: of those levels' bands, as own Cts. They fall from the weakest level's.
        no_copy: the chance that a pool holds no copy, by the doublings of its mean.
        amplified: the density of the doublings that its Ct shows, jointly with holding a copy.
        false_alarm: their density in a pool without a copy.
    """

    prior: Float[Array, " samples"]
    assay: Assay
    law: Float[Array, " levels-1"]
    edges: Float[Array, " levels"]
    single_copy_ct: float
    ct_per_doubling: float
    no_copy: Float[Array, " mean"]
    amplified: Float[Array, "shown mean"]
    false_alarm: Float[Array, " shown"]

    @property
    def is_perfect(self) -> bool:
        return False

    def _place(self, pool_sizes: Array) -> Array:
        """Each level's index into the tables, in each pool. Healthy has the first, of no copies."""
        own = self.single_copy_ct - (self.edges[1:] + self.edges[:-1]) / 2
        diluted = self.ct_per_doubling * jnp.log2(jnp.maximum(pool_sizes, 1))
        return _index(jnp.append(_FEWEST, own) - diluted[:, None])

    def detected(self, pool_sizes: Array) -> Float[Array, "pools levels"]:
        """The chance that a sample at each level makes a pool of that size amplify."""
        sensitivity = self.assay.at_size(pool_sizes)[1]
        return sensitivity[:, None] * (1 - self.no_copy[self._place(pool_sizes)])

    def likelihoods(self, results: Results) -> Likelihoods:
        """Of each result, given the pool's level: a density where there is a Ct, or a chance."""
        readings, sizes, cts = results
        cts = jnp.full(sizes.shape, NO_CT) if cts is None else cts
        specificity, sensitivity = (rate[:, None] for rate in self.assay.at_size(sizes))
        place, shown = self._place(sizes), _index(self.single_copy_ct - cts)[:, None]
        no_copy = self.no_copy[place]
        false_alarm = (1 - specificity) * no_copy
        positive = sensitivity * (1 - no_copy) + false_alarm
        with_ct = sensitivity * self.amplified[shown, place] + false_alarm * self.false_alarm[shown]
        positive_as_read = jnp.where(cts[:, None] == NO_CT, positive, with_ct)
        read = jnp.where(readings[:, None] == POSITIVE, positive_as_read, 1 - positive)
        return jnp.where(readings[:, None] == MISSING, 1, read)

    def evidence(self, results: Results) -> Likelihoods:
        return relative(self.likelihoods(results))

    def graph(self, design: Design, evidence: Likelihoods) -> Graph:
        # Summing by parts turns "the strongest member has level k" into "none is above level k".
        coupling = evidence - jnp.pad(evidence[:, 1:], ((0, 0), (0, 1)))
        prior = self.prior[:, None]
        weights = jnp.concatenate([1 - prior, prior * self.law], axis=1)
        return Graph(design, coupling, weights, logic.Known(self.prior == 0, self.prior == 1))


def relative(likelihoods: Likelihoods) -> Likelihoods:
    """Over each pool's greatest, and never 0: no one result rules a level out."""
    likelihoods = likelihoods + 1e-30
    return jnp.maximum(likelihoods / likelihoods.max(axis=-1, keepdims=True), _FLOOR)


def _index(doublings: Array) -> Array:
    steps = jnp.round((doublings - _FEWEST) / _STEP)
    return jnp.clip(steps, 0, len(_DOUBLINGS) - 1).astype(jnp.int32)


def model(prior: np.ndarray, assay: Assay, qpcr: Qpcr, num_levels: int = NUM_LEVELS) -> Loads:
    cts = qpcr.quantiles
    weakest, strongest = max(qpcr.single_copy_ct - 1, cts[-1]), min(qpcrs.STRONGEST_CT, cts[0])
    edges = np.linspace(weakest, strongest, num_levels)
    weaker = 1 - np.interp(edges[1:-1], cts, np.linspace(0, 1, len(cts)), left=0, right=1)
    law = np.diff(weaker, prepend=0, append=1)
    law = (1 - _UNFORESEEN_SHARE) * law + _UNFORESEEN_SHARE / len(law)
    tables = _tables(qpcr.ct_noise, round((edges[0] - edges[1]) / _STEP))
    fields: Any = prior, assay, law, edges, qpcr.single_copy_ct, qpcr.ct_per_doubling, *tables
    return Loads(*fields)


@functools.lru_cache(maxsize=16)
def _tables(ct_noise: float, band: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tables of `Loads`, averaged over a level's `band` of that many steps."""
    noise, mean = np.hypot(ct_noise, _EXTRA_NOISE), np.exp2(_DOUBLINGS)

    def density(gap: np.ndarray, variance: ArrayLike = 0.0) -> np.ndarray:
        def normal(sd: float) -> np.ndarray:
            total = sd**2 + np.asarray(variance)
            return np.exp(-(gap**2) / (2 * total)) / np.sqrt(2 * np.pi * total)

        tame = (1 - _STRAY_SHARE) * normal(noise) + _STRAY_SHARE * normal(_WIDER * noise)
        return (1 - WILD_SHARE) * tame + WILD_SHARE / WILD_CYCLES

    copies = np.arange(1, _FEW_COPIES)[:, None]
    chances = np.exp(copies * np.log(mean) - mean - special.gammaln(copies + 1))
    few = density(_DOUBLINGS[:, None] - np.log2(copies.T)) @ chances
    many = density(_DOUBLINGS[:, None] - _DOUBLINGS, 1 / (mean * np.log(2) ** 2))
    amplified, no_copy = np.where(mean < _FEW_COPIES / 2, few, many), np.exp(-mean)
    # An odd number of steps keeps the average centred.
    amplified, no_copy = (
        ndimage.uniform_filter1d(table, band | 1, mode="nearest") for table in (amplified, no_copy)
    )
    amplified[:, 0], no_copy[0] = 0, 1
    first, last = qpcrs.FALSE_ALARM_CYCLES
    within = (special.ndtr((end + _DOUBLINGS) / _EXTRA_NOISE) for end in (last, first))
    late = (next(within) - next(within)) / (last - first)
    false_alarm = (1 - _SPILT_SHARE) * late + _SPILT_SHARE / WILD_CYCLES
    return no_copy.clip(0, 1), amplified.clip(0), false_alarm
