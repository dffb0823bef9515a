"""`ct_bp`: joint BP over viral loads, which reads Ct values and allows for dilution."""

import dataclasses

import numpy as np

from jgt.designs import graded
from jgt.errors import InputError
from jgt.inference import models
from jgt.model.setting import Setting
from jgt.schemes import base, dorfman, first_stage
from jgt.schemes.base import Recipe, Scheme
from jgt.schemes.joint import fallback, load_policy, scheme
from jgt.schemes.parameters import (
    PRICE_NAMES,
    PRICES,
    Parameter,
    Parameters,
    Search,
    priced,
    prices,
    rounded,
    with_defaults,
)

_DEGREE = Parameter(
    "first_stage_degree",
    "mean pools per sample in the first stage",
    1,
    graded.MAX_DEGREE,
    search=Search(1, graded.MAX_DEGREE, 0.1),
)
_MIDDLE_TEST_PRICE = dataclasses.replace(scheme.MIDDLE_TEST_PRICE, default=0.9)
_SIZE = dataclasses.replace(first_stage.SIZE, search=Search(1e-6, first_stage.MAX_SIZE, 0.1, True))
# A sweep over loads is dear, and a finer tolerance changes no figure.
_BP_PARAMETERS = tuple(
    dataclasses.replace(p, default=0.02) if p.name == "tolerance" else p
    for p in first_stage.BP_PARAMETERS
)
# A sample's best volume grows as this power of its risk.
_RISK_POWER = 0.55


def fair_price(of_a_false_positive: float, of_a_miss: float) -> float:
    """Raised until nobody less than 5% likely to be infected is called positive."""
    return max(of_a_false_positive, of_a_miss / 19)


def _defaults(setting: Setting) -> Parameters:
    """Where the pilot starts: in proportion to Dorfman's tests, and to what his misses cost."""
    size = dorfman.best_size(setting)
    tests = float(dorfman.expected_tests(setting, np.array(size), np.array(1)))
    missed = max(setting.prior * dorfman.expected_fnr(setting, size), 1e-9)
    # The rarer the infections, the more of the tests go into volume, which is what a miss costs.
    price = float(np.clip(0.087 * max(setting.prior, 1e-3) ** -0.33 * tests / missed, 20, 1000))
    # A small batch has too few pools to give each sample its own pair of them.
    first = min(0.41 + 1.2 * setting.prior, 0.5) * tests
    degree = float(np.clip(round(first * setting.n / 4), 1, 2))
    start = {_SIZE.name: rounded(first), _DEGREE.name: degree}
    return priced(start, fair_price(8, price), price)


def enlarged(parameters: Parameters, factor: float) -> Parameters:
    size = min(parameters[_SIZE.name] * factor, first_stage.MAX_SIZE)
    return {**parameters, _SIZE.name: rounded(size)}


def neighbours(parameters: Parameters, step: float) -> list[Parameters]:
    """With a first stage that many times as large or as small, or with a pool more or fewer."""
    degrees = (min(max(parameters[_DEGREE.name] + more, 1.0), 3.0) for more in (1, -1))
    sizes = [enlarged(parameters, factor) for factor in (step, 1 / step)]
    return [*sizes, *({**parameters, _DEGREE.name: degree} for degree in degrees)]


def needs_pilot(setting: Setting, given: Parameters) -> bool:
    overruled = {*PRICE_NAMES, fallback.POOL_SIZE.name} & set(given)
    return not overruled and setting.prior not in (0, 1)


def _complete(setting: Setting, given: Parameters) -> Parameters:
    if not setting.qpcr:
        raise InputError("it reads Ct values; set assay to qpcr, or choose joint_bp")
    base.require_room_for_loads(setting)
    chosen = {"num_stages": scheme.checked_stages(setting, given)}
    chosen |= with_defaults(
        (_SIZE, _DEGREE, *PRICES, _MIDDLE_TEST_PRICE), {**_defaults(setting), **given}
    )
    chosen |= {p.name: given[p.name] for p in first_stage.THRESHOLDS if p.name in given}
    return chosen | with_defaults(_BP_PARAMETERS, given)


def _first_stage(setting: Setting, parameters: Parameters) -> tuple[float, np.ndarray, np.ndarray]:
    """The mean degree, the pool sizes on offer, and each sample's among them."""
    cap, max_splits = scheme.caps(setting)
    degree = min(parameters[_DEGREE.name], scheme.room(max_splits, parameters["num_stages"], 0))
    usual = degree / max(parameters[_SIZE.name], 1e-9)
    steps = np.arange(len(load_policy.SIZES)) - 8
    sizes = np.clip(usual * 1.5**steps, 1, cap)
    sizes = np.where(sizes < 2, sizes.round(), sizes)
    volume = setting.priors().astype(float).clip(1e-9) ** _RISK_POWER
    wanted = np.round(np.log(volume.mean() / volume) / np.log(1.5)).astype(int)
    return degree, sizes, sizes[np.clip(wanted - steps[0], 0, len(steps) - 1)]


def _build(setting: Setting, parameters: Parameters) -> Scheme:
    cap, max_splits = scheme.caps(setting)
    degree, first_sizes, own_sizes = _first_stage(setting, parameters)
    policy = load_policy.LoadPolicy(
        first_sizes,  # type: ignore[arg-type]
        np.minimum(load_policy.SIZES, float(cap)),  # type: ignore[arg-type]
        prices(parameters),
        parameters[_MIDDLE_TEST_PRICE.name],
        max_splits // parameters["num_stages"],
    )
    first = np.full(setting.n, float(degree)), 1 / own_sizes
    return scheme.assemble(setting, parameters, models.of(setting), first, policy, tail_trust=1.0)


RECIPE = fallback.offered(
    Recipe(
        (
            scheme.NUM_STAGES,
            _SIZE,
            _DEGREE,
            *PRICES,
            _MIDDLE_TEST_PRICE,
            *first_stage.THRESHOLDS,
            *_BP_PARAMETERS,
        ),
        _complete,
        _build,
        lean=scheme.lean,
        starts=lambda setting, usual: neighbours(usual, 1.5),
        states_misses=True,
        is_distinct=lambda setting: setting.qpcr is not None,
    )
)
