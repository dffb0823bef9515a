import numpy as np
import pytest
from scipy import stats

import jgt
from jgt.simulation import intervals


def test_zero_errors_give_the_exact_upper_limit():
    assert intervals.binomial(0, 1000) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 1000)))
    found = intervals.rate(np.zeros(500), np.full(500, 10))
    assert found[:2] == (0, 0)
    assert found.high == pytest.approx(3.69 / 5000, rel=0.01)


@pytest.mark.parametrize(("bursts", "size"), [(0.02, 1), (0.1, 8), (2, 5)])
def test_rates_cover_the_truth_when_errors_come_in_bursts(bursts, size):
    rng, repeats = np.random.default_rng(0), 1000
    found = [
        intervals.rate(size * rng.poisson(bursts, 300), rng.poisson(200, 300))
        for _ in range(repeats)
    ]
    covered = sum(low <= bursts * size / 200 <= high for _, low, high in found)
    assert stats.binom.ppf(0.001, repeats, 0.95) <= covered < repeats


def test_the_summary_is_the_totals_of_the_trials():
    config = {
        "n": 96,
        "priors": (0, 0.05),
        "specificity": 0.95,
        "sensitivity": 0.95,
        "schemes": "dorfman3",
        "num_trials": 600,
    }
    summary, trials = jgt.simulate(config)
    nobody, row = summary.iloc[0], summary.iloc[1]
    assert np.isnan(nobody.fnr)
    own = trials[trials.job == 1]
    total = own.sum(numeric_only=True)
    hits = total.num_infected - total.false_negatives
    assert row.fnr == pytest.approx(total.false_negatives / total.num_infected)
    assert row.fpr == pytest.approx(total.false_positives / (96 * 600 - total.num_infected))
    assert row.ppv == pytest.approx(hits / (hits + total.false_positives))
    expected = stats.ttest_1samp(own.num_tests / 96, 0).confidence_interval()
    assert (row.tests_per_sample_low, row.tests_per_sample_high) == pytest.approx(expected)
    assert row.filter(like="settled_stage").sum() == pytest.approx(1)
    assert row.filter(like="tests_stage").sum() == pytest.approx(row.tests_per_sample)
