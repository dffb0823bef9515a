"""The promises of joint BP, on seeds that were never tuned on."""

import numpy as np
import pytest

import jgt
from jgt.model.setting import Setting
from jgt.simulation import intervals
from jgt.simulation.sweep import Job
from jgt.studies import calibration
from tests.helpers import standard_error


def paired(trials, scheme, rival, *columns):
    """The mean of the difference per trial, less three standard errors."""
    own, other = (
        trials[trials.scheme == name][list(columns)].sum(axis=1).to_numpy()
        for name in (scheme, rival)
    )
    found = intervals.mean(own - other)
    return found.value - 1.5 * (found.high - found.value)


@pytest.fixture(scope="module")
def noisy():
    schemes = "abp1", "abp3", "joint_bp", "joint_bp_accurate"
    return jgt.simulate(
        {
            "specificity": (0.99, 0.95),
            "sensitivity": (0.98, 0.95),
            "schemes": schemes,
            "num_trials": 400,
            "seed": 7,
        }
    )


def test_the_presets_keep_their_promises_in_the_papers_noisy_settings(noisy):
    for _, trials in noisy.trials.groupby(["specificity", "prior"]):
        assert paired(trials, "joint_bp", "abp1", "num_tests") <= 0
        assert (
            paired(trials, "joint_bp_accurate", "abp3", "false_positives", "false_negatives") <= 0
        )
    rows = {name: own.reset_index() for name, own in noisy.summary.groupby("scheme")}
    for name in ("fpr", "fnr"):
        gains = rows["abp1"][name] / rows["joint_bp"][f"{name}_high"]
        assert gains.min() > 1
        assert np.exp(np.log(gains).mean()) > 3
    assert (
        np.exp(
            np.log(
                rows["joint_bp_accurate"].tests_per_sample / rows["abp3"].tests_per_sample
            ).mean()
        )
        < 0.75
    )
    for name in ("joint_bp", "joint_bp_accurate"):
        assert rows[name].max_pool_size.max() <= 170
        assert rows[name].max_splits.max() <= 19


def test_with_perfect_tests_it_is_exact_and_cheaper_than_abp1():
    summary = jgt.simulate({"schemes": ("abp1", "joint_bp"), "num_trials": 1000, "seed": 7}).summary
    assert not summary.error_rate.any()
    tests = summary.pivot(index="prior", columns="scheme", values="tests_per_sample")
    assert (tests.joint_bp < tests.abp1).all()


def test_a_pilot_keeps_the_promises_on_a_capped_plate():
    config = {
        "n": 96,
        "priors": 0.03,
        "specificity": 0.98,
        "sensitivity": 0.93,
        "max_pool_size": 16,
    }
    summary, trials = jgt.simulate(
        {**config, "schemes": ("abp1", "abp3", "joint_bp", "joint_bp_accurate"), "num_trials": 4000}
    )
    assert paired(trials, "joint_bp", "abp1", "num_tests") <= 0
    assert paired(trials, "joint_bp_accurate", "abp3", "false_positives", "false_negatives") <= 0
    rows = summary.set_index("scheme")
    assert rows.error_rate_high["joint_bp"] < rows.error_rate_low["abp1"]


def test_a_loose_tolerance_before_the_last_stage_costs_neither_tests_nor_misses():
    variants = {"loose": {}, "strict": {"tolerance": 1e-3}, "named": {"middle_tolerance": 1e-3}}
    scenarios = {name: {"parameters": {"joint_bp": given}} for name, given in variants.items()}
    setting = {"priors": 0.05, "specificity": 0.95, "sensitivity": 0.95, "schemes": "joint_bp"}
    trials = jgt.simulate({**setting, "scenarios": scenarios, "num_trials": 600, "seed": 7}).trials
    trials = trials.assign(scheme=trials.job.map(dict(enumerate(variants))))
    for column in ("num_tests", "false_positives", "false_negatives"):
        assert paired(trials, "loose", "strict", column) <= 0
    loose, strict, named = (list(trials.num_tests[trials.scheme == name]) for name in variants)
    assert loose != strict == named


def test_its_probabilities_are_calibrated(workers):
    bins = calibration.table(
        workers, Job.of("joint_bp", Setting(1000, 0.05, 0.95, 0.95), {}), 500, 7
    )
    middle = bins[bins.probability.between(0.001, 0.99)]
    assert len(middle) >= 6
    for _, row in middle.iterrows():
        slack = 4 * standard_error(row, "share_infected") + 0.15 * min(
            row.probability, 1 - row.probability
        )
        assert abs(row.share_infected - row.probability) < slack


def test_prices_set_the_threshold_and_more_stages_buy_fewer_errors():
    config = {
        "priors": 0.05,
        "specificity": 0.95,
        "sensitivity": 0.95,
        "schemes": "joint_bp",
        "num_trials": 200,
    }
    prices = {"false_positive_price": (5, 50), "false_negative_price": 20}
    cheap, dear = jgt.simulate({**config, "parameters": {"joint_bp": prices}}).summary.itertuples()
    assert dear.fpr_high < cheap.fpr_low
    assert dear.fnr_low > cheap.fnr_high
    prices = {"false_positive_price": 20, "false_negative_price": 20, "num_stages": (2, 5)}
    few, many = jgt.simulate({**config, "parameters": {"joint_bp": prices}}).summary.itertuples()
    assert (
        many.tests_per_sample + 20 * many.error_rate_high
        < few.tests_per_sample + 20 * few.error_rate_low
    )
