"""Joint BP's defaults against Dorfman's closed form, at tight caps and extremes."""

import json

import pytest
from scipy import stats

import jgt
from jgt.model.setting import Setting
from jgt.schemes import catalog, parameter_file
from jgt.schemes.joint import presets
from jgt.search import promises, safety
from jgt.search.evaluation import Bench, Stream
from tests.helpers import standard_error

NOISE = {"specificity": 0.99, "sensitivity": 0.98}


def dorfman(prior, size):
    """Its share missed, and its cost per sample, for pools that divide the batch."""
    positive = 0.98 - 0.97 * (1 - prior) ** size
    false_positives = (1 - prior) * (0.98 - 0.97 * (1 - prior) ** (size - 1)) * 0.01
    missed = 1 - 0.98**2
    return missed, 1 / size + positive + 10 * false_positives + 20 * prior * missed


@pytest.mark.parametrize(
    ("fields", "size"),
    [({"max_pool_size": 4}, 4), ({"n": 3}, 3), ({"priors": 0.6}, 1)],
)
def test_the_default_misses_and_costs_no_more_than_the_simple_way(fields, size):
    config = {"n": 96, "priors": 0.02, **NOISE, "schemes": "joint_bp", **fields}
    count = 1000 if size == 1 else 20_000 if "n" in fields else 4000
    summary, trials = jgt.simulate({**config, "num_trials": count, "seed": 11})
    row, prior = summary.iloc[0], config["priors"]
    missed, cost = (
        (0.02, 1 + 0.1 * (1 - prior) + 0.4 * prior) if size == 1 else dorfman(prior, size)
    )
    assert row.fnr - 3 * standard_error(row, "fnr") <= missed
    costs = (trials.num_tests + 10 * trials.false_positives + 20 * trials.false_negatives) / row.n
    assert costs.mean() - 3 * costs.sem() <= 1.03 * cost


def test_falling_back_gives_dorfmans_rows_and_respects_the_caps():
    config = {"n": 96, "priors": 0.05, **NOISE, "schemes": ("dorfman2", "joint_bp")}
    given = {"joint_bp": {"fallback_pool_size": 5}}
    trials = jgt.simulate({**config, "parameters": given, "num_trials": 50}).trials
    theirs, ours = (rows.iloc[:, 2:].to_numpy().tolist() for _, rows in trials.groupby("job"))
    assert ours == theirs
    with pytest.raises(ValueError, match="exceeds max_pool_size"):
        jgt.simulate({**config, "parameters": given, "max_pool_size": 4})


@pytest.mark.parametrize(("errors", "keeps_the_usual"), [(9, True), (2, False)])
def test_a_pilot_leaves_the_usual_first_stage_only_for_clearly_fewer_errors(
    workers, monkeypatch, errors, keeps_the_usual
):
    setting, sizes = Setting(1000, 0.02, **NOISE), []
    rival = Bench(workers, setting, 100, 0, Stream.PILOT).one("dorfman2", {})

    def one(bench, scheme, parameters):
        if scheme != "joint_bp":
            return rival
        sizes.append(parameters["first_stage_size"])
        count = 12 if sizes[-1] == sizes[0] else errors
        high = stats.chi2.ppf(0.975, 2 * count + 2) / 2
        tests = {f"tests_per_sample{end}": 0.2 for end in ("", "_high")}
        rates = {"fpr": 0, "fnr": count / 2000, "error_rate": count / 1e5}
        return rival | tests | rates | {"error_rate_high": high / 1e5, "false_negatives": count}

    bar = safety.Judge(workers, "joint_bp", setting).bar
    monkeypatch.setattr(Bench, "one", one)
    chosen = promises.within_tests(workers, setting, {}, bar)
    assert (chosen["first_stage_size"] == sizes[0]) == keeps_the_usual


def test_the_papers_settings_keep_their_tuned_parameters():
    summary = jgt.simulate(
        {"priors": 0.01, **NOISE, "schemes": "joint_bp", "num_trials": 2}
    ).summary
    shipped = parameter_file.read(presets.FILE)
    used = json.loads(summary.parameters[0])
    assert used in [{**entry.parameters, "middle_tolerance": 0.05} for entry in shipped]


@pytest.mark.parametrize("prior", [0, 1])
def test_a_search_has_valid_starts_at_the_ends_of_the_priors_range(prior):
    setting = Setting(96, prior, **NOISE)
    starts = catalog.recipe("joint_bp").starts(setting, catalog.complete("joint_bp", setting))
    assert starts
    assert all(catalog.checked("joint_bp", start) == start for start in starts)
