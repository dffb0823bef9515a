"""Fitting each preset of joint BP to its promise: abp1's tests, or abp3's errors."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from jgt.errors import InputError
from jgt.model.setting import Setting
from jgt.progress import Track
from jgt.schemes import catalog, paper_table
from jgt.schemes.joint import presets as joint_presets
from jgt.schemes.joint.presets import RIVALS
from jgt.schemes.parameter_file import Entry
from jgt.schemes.parameters import Parameters, dearer, priced
from jgt.search import evaluation, tuning
from jgt.search.evaluation import Bench, Stream
from jgt.search.objective import Figures, Objective
from jgt.search.safety import Bar
from jgt.simulation.batch import Workers

_PILOT_SAMPLES, _PILOT_TRIALS = 120_000, 350
# The first stages that a pilot tries, as multiples of the default, and those it falls back on.
_SIZES, _OTHER_SIZES = (1.0, 0.8, 1.2), (0.5, 0.2, 1.7, 2.5)
# A preset aims this far below its rival, which is itself only measured.
_TESTS_MARGIN, _ERRORS_MARGIN = 0.997, 0.8
_FEW_ERRORS = 40
# The accurate preset is the other one at prices this much higher, unless abp3 still errs less.
_ACCURATE_PRICES = 4.0
# The presets are tuned with this many trials per candidate at low priors, where errors are rare.
NUM_TRIALS = 1200


def _promise(scheme: str, rival: Figures) -> Objective:
    """Fewest errors for the rival's tests, or fewest tests for the rival's errors."""
    if scheme == "joint_bp_accurate":
        return Objective(max_error_rate=rival["error_rate"] * _ERRORS_MARGIN)
    samples = rival["n"] * rival["num_trials"]
    return Objective(
        test_price=0,
        false_positive_price=samples / (rival["false_positives"] + 1),
        false_negative_price=samples / (rival["false_negatives"] + 1),
        max_tests_per_sample=rival["tests_per_sample"] * _TESTS_MARGIN,
    )


def _suffices(bench: Bench, parameters: Parameters, promise: Objective) -> bool:
    return not promise.excesses(bench.one("joint_bp_accurate", parameters), "_high")


def _aimed(scheme: str, parameters: Parameters, promise: Objective, rival: Figures) -> Parameters:
    """The ratio of the prices that the promise implies, and a first stage that fits its budget."""
    level, tilt = parameters["false_negative_price"], 1.0
    if scheme == "joint_bp":
        tilt = float(np.clip(promise.false_negative_price / promise.false_positive_price, 1, 5))
        fraction = joint_presets.first_stage_fraction(parameters.get("num_stages", 3))
        parameters = {**parameters, "first_stage_size": fraction * rival["tests_per_sample"]}
    return priced(parameters, level / tilt, level)


def _benches(workers: Workers, setting: Setting) -> tuple[Bench, Bench]:
    """A coarse and a fine one, on seeds that no run uses."""
    num_trials = evaluation.trials_for(_PILOT_SAMPLES, setting.n, _PILOT_TRIALS)
    coarse = Bench(workers, setting, num_trials, 0, Stream.PILOT)
    return coarse, coarse._replace(num_trials=4 * num_trials, seed=1)


def _rival(fine: Bench, scheme: str) -> Figures | None:
    """None where the caps rule it out."""
    try:
        catalog.complete(RIVALS[scheme], fine.setting)
    except InputError:
        return None
    return fine._replace(num_trials=4 * fine.num_trials).one(RIVALS[scheme], {})


def within_tests(
    workers: Workers, setting: Setting, fixed: Parameters, bar: Bar
) -> Parameters | None:
    """The fewest errors on abp1's tests. None where that is plainly not safe."""
    benches = _benches(workers, setting)
    rival = _rival(benches[1], "joint_bp")
    if rival is None or rival["tests_per_sample"] * setting.n > bar.cost.high:
        return None
    start = catalog.complete("joint_bp", setting, fixed)
    promise = _promise("joint_bp", rival)
    rough, figures = _roughly(benches[0], "joint_bp", promise, rival, start, fixed)
    if figures["fnr_low"] > bar.max_fnr.value:
        return None
    return _finely(benches[1], "joint_bp", promise, rough)


def within_errors(
    workers: Workers, setting: Setting, fixed: Parameters, usual: Parameters
) -> Parameters:
    """Parameters that err less than abp3, starting from the `usual` ones of `joint_bp`."""
    scheme, benches = "joint_bp_accurate", _benches(workers, setting)
    start, rival = dearer(usual, _ACCURATE_PRICES), _rival(benches[1], "joint_bp_accurate")
    if rival is None:
        return start
    promise, tests = _promise(scheme, rival), rival["tests_per_sample"]
    if _suffices(benches[1], start, dataclasses.replace(promise, max_tests_per_sample=tests)):
        return start
    if rival["false_positives"] + rival["false_negatives"] < _FEW_ERRORS:
        # The rival errs too rarely for a pilot to measure. Match its tests instead.
        promise = Objective(0, 1, 1, max_tests_per_sample=tests)
    ratio = max(tests * 0.5 / start["first_stage_size"], 1)
    start = {**start, "first_stage_size": start["first_stage_size"] * ratio**0.5}
    rough, _ = _roughly(benches[0], scheme, promise, rival, start, fixed)
    return _finely(benches[1], scheme, promise, rough)


def _roughly(
    coarse: Bench,
    scheme: str,
    promise: Objective,
    rival: Figures,
    start: Parameters,
    fixed: Parameters,
) -> tuple[Parameters, Figures]:
    """Tries a few first stages, each at the prices at which the promise just holds.

    Errors are often too few to rank them, so `joint_bp` keeps the first unless clearly beaten.
    """
    start = _aimed(scheme, start, promise, rival)
    tried: list[list[tuple[Parameters, Figures]]] = []
    for factors in (_SIZES, _OTHER_SIZES):
        if all(promise.excesses(figures) for _, figures in itertools.chain(*tried)):
            tried += [
                tuning.fit_effort(coarse, scheme, promise, {**first, **fixed}, reach=1000, steps=4)
                for first in joint_presets.resized(coarse.setting, start, factors)
            ]
    usual, best = (
        min(among, key=lambda pair: promise.rank(pair[1]))
        for among in (tried[0], itertools.chain(*tried))
    )
    is_beaten = promise.excesses(usual[1]) or usual[1]["error_rate"] > best[1]["error_rate_high"]
    return usual if scheme == "joint_bp" and not is_beaten else best


def _finely(fine: Bench, scheme: str, promise: Objective, chosen: Parameters) -> Parameters:
    tried = tuning.fit_effort(fine, scheme, promise, chosen, reach=6, steps=4)
    if all(promise.excesses(figures, "_high") for _, figures in tried):
        tried += tuning.fit_effort(fine, scheme, promise, chosen, reach=1000, steps=4)
    return tuning.best_of(promise, tried)


def regenerate(workers: Workers, num_trials: int, seed: int, track: Track) -> Iterator[Entry]:
    """Tunes both presets in each of the paper's 12 settings."""
    settings = [
        Setting(joint_presets.TUNED_N, prior, assay.specificity, assay.sensitivity)
        for assay in paper_table.NOISE_LEVELS.values()
        for prior in paper_table.PRIORS
    ]
    for setting in track(settings):
        share = 1 if setting.prior < 0.02 and not setting.assay.is_perfect else 0.25
        effort = tuning.Effort(max(round(share * num_trials), 8), 16)
        bench = Bench(workers, setting, 4 * effort.num_trials, seed, Stream.PILOT)
        choose = functools.partial(tuning.choose, workers, setting=setting, fixed={}, seed=seed)
        best, promise = joint_presets.untuned(setting), Objective()
        if setting.assay.is_perfect:
            best = choose("joint_bp", objective=promise, effort=effort, start=best)
        for scheme, name in RIVALS.items():
            if not setting.assay.is_perfect:
                rival = bench._replace(num_trials=10 * bench.num_trials).one(name, {})
                promise, dear = (
                    _promise(scheme, rival),
                    dearer(best, _ACCURATE_PRICES),
                )
                if scheme == "joint_bp_accurate" and _suffices(bench, dear, promise):
                    best = dear
                else:
                    best = _aimed(scheme, best, promise, rival)
                    best = tuning.best_of(
                        promise, tuning.fit_effort(bench, scheme, promise, best, 300, steps=6)
                    )
                    best = choose(scheme, objective=promise, effort=effort, start=best)
            (figures,) = tuning.report(workers, scheme, setting, [best], effort, seed)
            yield tuning.entry(scheme, setting, promise, best, figures)
            # The accurate preset starts from the other, and so needs fewer generations.
            effort = effort._replace(num_generations=6)
