"""`jgt decode` and `jgt estimate` with `--assay qpcr`, and the study of the decoder."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jgt.studies import ct_calibration
from tests.helpers import shared

FILES = ["--design=design.csv", "--results=results.csv"]
RATES = ["--specificity=0.995", "--sensitivity=0.99"]
DECODE = ["decode", *FILES, *RATES, "--prior=0.02"]
ESTIMATE = ["estimate", *FILES, *RATES]


def write(pools, results, column="Ct"):
    pairs = [f"{pool},{sample}" for pool, samples in pools.items() for sample in samples]
    Path("design.csv").write_text("\n".join(["pool,sample", *pairs]))
    Path("results.csv").write_text("\n".join([f"pool,{column}", *results]))


def table(outcome):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(outcome.out))}


POOLS = {"first": "abcd", "second": "efgh", "third": "ijkl", "alone": "a"}


def test_own_cts_are_given_where_they_mean_something(cli):
    replicates = ["alone,24.1", "alone,Undetermined", "alone,23.9", "alone,9.5"]
    write(POOLS, ["first,26", "second,Undetermined", "third,invalid", *replicates])
    outcome = cli(*DECODE, "--assay=qpcr")
    rows = table(outcome)
    assert rows["sample"] == ["probability", "call", "ct", "ct_low", "ct_high"]
    assert rows["a"][1] == "positive"
    assert [float(ct) for ct in rows["a"][2:]] == pytest.approx([24, 23, 25], abs=0.2)
    assert rows["e"][1:] == ["negative", "", "", ""]
    # The strong sample hides its pool mates, and nothing is known of the failed pool.
    assert rows["b"][1:] == rows["i"][1:] == ["retest", "", "", ""]
    assert "pool alone (Ct 9.5)" in outcome.err and "Hint" not in outcome.err


def test_without_the_flag_only_cts_get_a_hint_and_with_it_verdicts_get_no_ct(cli):
    write(POOLS, ["first,26", "second,0", "third,0", "alone,24"])
    outcome = cli(*DECODE, "--method=bp")
    assert outcome.err.count("--assay qpcr") == 1 and len(table(outcome)["a"]) == 2
    write(POOLS, ["first,pos", "second,neg", "third,neg", "alone,pos"], "result")
    assert "--assay" not in cli(*DECODE, "--method=bp").err
    outcome = cli(*DECODE, "--assay=qpcr")
    assert table(outcome)["a"][1:] == ["positive", "", "", ""] and "No pool has a Ct" in outcome.err


@pytest.mark.parametrize("command", [DECODE, ESTIMATE])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--assay=qpcr", "--ct_noise=-1"], "ct_noise must be"),
        (["--assay=pcr"], "did you mean 'qpcr'"),
        (["--ct_mean=25"], "set assay to qpcr"),
    ],
)
def test_bad_values_get_one_line(cli, command, flags, message):
    cli(*command, *flags, fails_with=message)


def write_pools_of_8(num_positive):
    pools = {f"p{pool}": [f"s{pool}_{i}" for i in range(8)] for pool in range(16)}
    write(pools, [f"p{i},{'pos' if i < num_positive else 'neg'}" for i in range(16)], "result")


# Samples so weak that a pool of 8 loses most of them.
WEAK = ["--assay=qpcr", "--ct_mean=36.5", "--ct_sd=0.3"]


def test_the_fitted_prevalence_allows_for_dilution(cli):
    write_pools_of_8(num_positive=1)
    shows = 1 - np.exp(-(2 ** (38 - 36.5)) / 8)

    def log_likelihood(prevalence):
        no_copy = (1 - prevalence * shows) ** 8
        return stats.binom.logpmf(1, 16, 0.99 * (1 - no_copy) + 0.005 * no_copy)

    grid = np.linspace(0, 0.5, 5001)
    best = grid[log_likelihood(grid).argmax()]
    inside = grid[log_likelihood(grid) > log_likelihood(best) - 1.92]
    estimate, low, high = map(float, table(cli(*ESTIMATE, *WEAK))["prevalence"][:3])
    assert estimate == pytest.approx(best, rel=0.1) and best > 2.5 / 128
    assert low < 0.001 and inside[-1] < high < 1.5 * inside[-1]
    said = cli("decode", *FILES, *RATES, *WEAK, "--prior=auto").err
    assert float(re.search(r"from the results: (\S+)", said)[1]) == pytest.approx(
        estimate, rel=0.01
    )


def test_the_misfit_warning_allows_for_dilution_and_the_cutoff(cli):
    write_pools_of_8(num_positive=5)
    decode = ["decode", *FILES, *RATES, "--prior=0.2", "--assay=qpcr"]
    assert "do not fit" in cli(*decode, "--ct_mean=20").err
    assert "do not fit" not in cli(*decode, *WEAK).err
    assert "do not fit" not in cli(*decode, "--ct_mean=20", "--ct_cutoff=19").err


def test_pbest(cli):
    design, results = (
        shared(f"pbest/{name}")
        for name in ("pooling384_48_by_pool.txt", "ExpTwoCarriersResults.xlsx")
    )
    files = f"--design={design}", f"--results={results}"
    outcome = cli("decode", *files, *RATES, "--prior=0.01", "--assay=qpcr", "--method=bp")
    rows = table(outcome)
    cts = {name: float(row[2]) for name, row in rows.items() if row[1] == "positive"}
    assert cts == pytest.approx({"72": 27.3, "142": 24.8}, abs=0.25)
    # Pool 31 amplified though it holds neither carrier. That must not unsettle its 48 samples.
    assert "pool 31 (Ct 30.4)" in outcome.err
    assert sum(row[1] == "retest" for row in rows.values()) <= 2


def test_the_study_finds_the_decoder_calibrated(workers):
    small = {"n": 96, "priors": 0.05, "pool_sizes": 8, "num_trials": 150}
    config = ct_calibration.parse(ct_calibration.DEFAULTS | small)
    found = ct_calibration.compute(config, workers)
    assert sum(section.figure is not None for section in ct_calibration.present(found)) == 2
    bins, summary = found["bins"], found["summary"]
    doubtful = bins[bins.probability.between(0.01, 0.95)]
    stated, seen = (
        doubtful[name] @ doubtful.num_samples for name in ("probability", "share_infected")
    )
    assert seen == pytest.approx(stated, rel=0.25) and stated > 50
    assert (summary.coverage - summary.stated).between(-0.02, 0.1).all()


def test_the_study_runs_several_priors_into_a_folder(cli):
    fields = {"n": 96, "priors": "0.05,0.1", "pool_sizes": 8, "num_trials": 150}
    flags = (f"--config.{name}={value}" for name, value in fields.items())
    cli("run", "--config=ct_calibration", *flags, "--out=run")
    with Path("run/summary.csv").open() as summary:
        assert {row["prior"] for row in csv.DictReader(summary)} == {"0.05", "0.1"}
