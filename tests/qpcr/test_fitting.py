import numpy as np

from jgt.inference.cts import fitting, problem
from jgt.model.assay import NEGATIVE, POSITIVE, Assay
from jgt.model.qpcr import Qpcr


def experiment(n):
    """Each sample in three pools of 10, at prevalence 5%, sensitivity 0.9 and specificity 0.95."""
    rng, qpcr = np.random.default_rng(0), Qpcr()
    pools = np.concatenate([rng.permutation(n) for _ in range(3)]).reshape(-1, 10)
    own = (rng.random(n) < 0.05) * rng.choice(qpcr.typical_copies, n)
    copies = rng.poisson(own[pools].mean(axis=1))
    cts = rng.normal(qpcr.single_copy_ct - np.log2(np.maximum(copies, 1)), qpcr.ct_noise)
    shows = rng.random(len(pools)) < np.where(copies > 0, 0.9, 0.05)
    wells = [[(POSITIVE, ct) if s else (NEGATIVE, None)] for s, ct in zip(shows, cts, strict=True)]
    return problem.experiment(pools.tolist(), wells, n, qpcr)


def test_going_on_from_the_last_run_gives_the_fit_of_fresh_runs(monkeypatch):
    data = experiment(1000)

    def fitted():
        found = fitting.fit(data, {}, Assay(1.0, 1.0), Qpcr())
        assert found.converged
        return np.array([parameter[:3] for parameter in found.parameters.values()])

    fresh = fitted()
    monkeypatch.setattr(fitting, "_LARGE", 0)
    resumed = fitted()
    _, low, high = fresh.T
    assert (low < [0.05, 0.9, 0.95]).all() and (high > [0.05, 0.9, 0.95]).all()
    assert 0 < (np.abs(resumed - fresh).T / (high - low)).max() < 0.01
