"""Schemes against closed forms, binGroup2 1.3.1, and an independent scalar implementation."""

import numpy as np
import pandas as pd
import pytest

import jgt
from jgt.model.setting import Setting
from jgt.schemes import catalog, dorfman, grid
from tests.helpers import assert_within, shared, standard_error

# Every size in the reference divides this, so that no pool or grid is left partly filled.
FULL = 14_400
CLASSICAL = {"D2": "dorfman2", "D2_opt": "dorfman2", "D3": "dorfman3", "A2": "grid"}


def simulate(**config):
    return jgt.simulate(
        {"specificity": 0.95, "sensitivity": 0.9, "num_trials": 400, **config}
    ).summary


def test_individual_testing_matches_closed_forms():
    rows = simulate(priors=0.1, schemes=("individual", "individual2", "individual3"))
    expected = [(1, 0.05, 0.1), (2, 0.05**2, 1 - 0.9**2), (3, 3 * 0.05**2 * 0.95 + 0.05**3, 0.028)]
    for (_, row), figures in zip(rows.iterrows(), expected, strict=True):
        for name, value in zip(("tests_per_sample", "fpr", "fnr"), figures, strict=True):
            assert_within(row, name, value)


def test_dorfman_matches_closed_forms_with_and_without_dilution():
    rows = simulate(
        priors=0.03,
        schemes="dorfman2",
        parameters={"dorfman2": {"pool_size": 8}},
        dilution=(0, 0.05),
    )
    for (_, row), hit in zip(rows.iterrows(), (0.9, 0.75), strict=True):
        assert_within(row, "tests_per_sample", 1 / 8 + hit - (hit - 0.05) * 0.97**8)
        assert_within(row, "fnr", 1 - hit * 0.9)
        assert_within(row, "fpr", 0.05 * (hit - (hit - 0.05) * 0.97**7))


def test_comp_and_dd_match_the_tree_formulas_on_a_large_design():
    given = {"first_stage_size": 0.3, "pools_per_sample": 3}
    config = {"n": 20_000, "priors": 0.05, "specificity": 1, "sensitivity": 1, "num_trials": 30}
    comp, dd = (
        row
        for _, row in simulate(
            **config, schemes=("comp", "dd"), parameters={"comp": given, "dd": given}
        ).iterrows()
    )
    dirty = 1 - 0.95**9
    assert_within(comp, "fpr", dirty**3)
    assert_within(dd, "fnr", (1 - (0.95 * (1 - dirty**2)) ** 9) ** 3)
    assert comp.fnr == dd.fpr == 0


def test_classical_schemes_match_bingroup2():
    reference, scenarios = pd.read_csv(shared("classical.csv")), {}
    for index, row in reference.iterrows():
        scheme, setting = (
            CLASSICAL[row.scheme],
            Setting(FULL, row.prior, row.specificity, row.sensitivity),
        )
        sizes = [int(size) for size in row.sizes.partition("x")[0].split(">")]
        given = dict(zip(("pool_size", "subpool_size"), sizes, strict=False))
        if row.scheme == "D2_opt":
            assert catalog.complete(scheme, setting) == given
        formula = grid.expected_tests if scheme == "grid" else dorfman.expected_tests
        arguments = np.array([*sizes, 1][: 1 if scheme == "grid" else 2])
        assert formula(setting, *arguments) == pytest.approx(row.tests_per_sample)
        noise = {"specificity": row.specificity, "sensitivity": row.sensitivity}
        scenarios[str(index)] = {
            "priors": row.prior,
            **noise,
            "schemes": scheme,
            "parameters": {scheme: given},
        }
    found = simulate(n=FULL, scenarios=scenarios, num_trials=40)
    for (_, ours), (_, theirs) in zip(found.iterrows(), reference.iterrows(), strict=True):
        for name in ("tests_per_sample", "fpr", "fnr"):
            assert_within(ours, name, theirs[name], errors=4.5)


def test_informative_dorfman_matches_bingroup2():
    for case in pd.read_csv(shared("informative_dorfman.csv")).iloc[[1, 3]].itertuples():
        risks = np.array(case.probabilities.split(";"), float)[::-1]
        noise = {"specificity": case.specificity, "sensitivity": case.sensitivity}
        row = simulate(
            **noise, sample_priors=risks, schemes="informative_dorfman", num_trials=20_000
        ).iloc[0]
        for name in ("tests_per_sample", "fpr", "fnr"):
            assert_within(row, name, getattr(case, name))


def test_bp_schemes_match_the_scalar_implementation():
    reference, scenarios = pd.read_csv(shared("bp_schemes.csv")), {}
    for index, row in reference.iterrows():
        defaults = catalog.complete(
            row.scheme, Setting(1000, row.prior, row.specificity, row.sensitivity)
        )
        assert defaults["first_stage_size"] == row.m1_per_n
        assert defaults.get("second_stage_factor") == (None if np.isnan(row.c) else row.c)
        noise = {"specificity": row.specificity, "sensitivity": row.sensitivity}
        scenarios[str(index)] = {"priors": row.prior, **noise, "schemes": row.scheme}
        if row.scheme in ("abp2", "abp3") and row.prior >= 0.05:
            # The reference pools even near-certain samples; see "Departures" in BUILD_NOTES.md.
            scenarios[str(index)]["parameters"] = {row.scheme: {"min_all_healthy": 0}}
    found = simulate(scenarios=scenarios, num_trials=1000)
    for (_, ours), (_, theirs) in zip(found.iterrows(), reference.iterrows(), strict=True):
        assert ours.tests_per_sample == pytest.approx(theirs.tests_per_sample, rel=0.1)
        for name in ("fpr", "fnr"):
            # The reference's own error is taken as three times that of independent events.
            chances = 2e6 * (theirs.prior if name == "fnr" else 1)
            error = np.hypot(standard_error(ours, name), 3 * np.sqrt(theirs[name] / chances))
            assert (
                theirs[name] / 1.5 <= ours[name] <= theirs[name] * 1.5
                or abs(ours[name] - theirs[name]) < 3 * error
            )
