"""The exact posterior, by enumerating the samples that logic leaves open."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse, special
from scipy.sparse import csgraph

from jgt.errors import InputError

MAX_GROUP_SIZE = 20
MAX_STEPS = 2_000_000_000


class Problem(NamedTuple):
    """A decoding problem in NumPy: `members[a, i]` is 1 if sample `i` is in pool `a`."""

    members: sparse.csr_array
    if_healthy: Float[np.ndarray, " pools"]
    if_infected: Float[np.ndarray, " pools"]
    prior: Float[np.ndarray, " samples"]


class Exact(NamedTuple):
    marginals: Float[np.ndarray, " samples"]
    log_evidence: float
    entropy: float


def without_known(problem: Problem, healthy: np.ndarray, infected: np.ndarray) -> Problem:
    """The problem of the samples that logic leaves open."""
    members = problem.members[:, ~(healthy | infected)]
    explained = problem.members @ infected.astype(int) > 0
    constant = explained | (members.sum(axis=1) == 0) | (problem.if_healthy == problem.if_infected)
    return Problem(
        members[~constant],
        problem.if_healthy[~constant],
        problem.if_infected[~constant],
        problem.prior[~(healthy | infected)],
    )


def groups(members: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The connected group of each pool and of each sample."""
    links = sparse.block_array([[None, members], [members.T, None]])
    labels = csgraph.connected_components(links, directed=False)[1]
    return labels[: members.shape[0]], labels[members.shape[0] :]


def steps(problem: Problem) -> float:
    """The work that `enumerate_all` would take; infinite if a group is too large."""
    if not problem.members.nnz:
        return 0
    of_pool, of_sample = groups(problem.members)
    sizes = np.bincount(of_sample)
    if sizes.max() > MAX_GROUP_SIZE:
        return np.inf
    return float((2.0 ** sizes[of_pool]).sum() + (2.0 ** sizes[of_sample]).sum())


def enumerate_all(problem: Problem) -> Exact:
    """Priors must lie strictly between 0 and 1, as they do after `without_known`."""
    if steps(problem) > MAX_STEPS:
        raise InputError(
            f"enumeration takes up to {MAX_GROUP_SIZE} linked samples that logic leaves open, and "
            "this design is larger; use the method 'bp' or 'glauber'"
        )
    prior = problem.prior
    marginals, log_evidence = prior.copy(), 0.0
    entropy = special.entr(prior) + special.entr(1 - prior)
    if not problem.members.nnz:
        return Exact(marginals, log_evidence, float(entropy.sum()))
    of_pool, of_sample = groups(problem.members)
    with np.errstate(divide="ignore"):
        log_likelihoods = np.log([problem.if_healthy, problem.if_infected]).T
    samples_of = _positions(of_sample)
    for group, pools in _positions(of_pool).items():
        samples = samples_of[group]
        log_weight = np.zeros(1)
        for p in prior[samples]:
            log_weight = np.concatenate([log_weight + np.log1p(-p), log_weight + np.log(p)])
        states = np.arange(len(log_weight), dtype=np.int32)
        for pool in pools:
            own = problem.members.indices[slice(*problem.members.indptr[pool : pool + 2])]
            mask = int((1 << np.searchsorted(samples, own)).sum())
            log_weight += np.where(states & mask, *log_likelihoods[pool][::-1])
        total = special.logsumexp(log_weight)
        posterior = np.exp(log_weight - total)
        for bit, sample in enumerate(samples):
            marginals[sample] = min(posterior.reshape(-1, 2, 1 << bit)[:, 1].sum(), 1)
        log_evidence += total
        entropy[samples] = special.entr(posterior).sum() / len(samples)
    return Exact(marginals, float(log_evidence), float(entropy.sum()))


def _positions(labels: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=True))
