"""`joint_bp` and `joint_bp_accurate`: joint BP on positive or negative results."""

import dataclasses

import numpy as np

from jgt.inference.models import Binary
from jgt.model.setting import Setting
from jgt.schemes import dorfman, first_stage
from jgt.schemes.base import Recipe, Scheme
from jgt.schemes.joint import fallback, scheme
from jgt.schemes.joint import policy as joint_policy
from jgt.schemes.joint import presets as joint_presets
from jgt.schemes.parameters import PRICES, Parameter, Parameters, Search, prices, rounded


def _first_stage(setting: Setting, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's degree and share. Rarer infections take more bits to find, so more pools."""
    (cap, max_splits), num_stages = scheme.caps(setting), parameters["num_stages"]
    size, prior = (
        parameters["first_stage_size"],
        setting.priors().astype(float).clip(1e-9, 1 - 1e-6),
    )
    if num_stages == 1 and setting.assay.is_perfect:
        return np.ones(setting.n), np.ones(setting.n)
    most = min(scheme.room(max_splits, num_stages, 0), joint_policy.Policy.max_blocks)
    share = np.clip(
        -np.log1p(-prior) / parameters["first_stage_load"], max(1 / cap, min(2 / setting.n, 1)), 1
    )
    bits = -np.log(prior)
    degree = np.clip(size * bits / np.mean(bits * share), 1, most)
    share = np.maximum(share * size / np.mean(degree * share), 1 / cap)
    return degree, np.where(share > 0.7, 1, np.minimum(share, 0.5))


def _build(setting: Setting, parameters: Parameters) -> Scheme:
    cap, num_stages = scheme.caps(setting)[0], parameters["num_stages"]
    shape = joint_policy.Shape(*(parameters[name] for name in joint_policy.Shape._fields))
    max_degree = parameters.get(_MAX_DEGREE.name, _MAX_DEGREE.default)
    policy = joint_policy.policy(
        setting.assay, prices(parameters), shape, num_stages, cap, max_degree
    )
    model, trust = Binary(setting.priors(), setting.assay), min((1 + shape.last_trust) / 2, 0.95)
    return scheme.assemble(
        setting, parameters, model, _first_stage(setting, parameters), policy, trust
    )


_TUNED = (
    dataclasses.replace(first_stage.SIZE, search=Search(1e-6, first_stage.MAX_SIZE, 0.07, True)),
    *PRICES,
    Parameter(
        "first_stage_load",
        "expected infected samples in a first-stage pool",
        joint_presets.MIN_LOAD,
        joint_presets.MAX_LOAD,
        search=Search(0.1, 1.5, 0.07),
    ),
    Parameter(
        "middle_load",
        "scales the pool sizes on offer before the last stage",
        0.01,
        4,
        search=Search(0.1, 2, 0.15),
    ),
    scheme.MIDDLE_TEST_PRICE,
    Parameter(
        "last_load",
        "scales the pool sizes on offer in the last stage",
        0.01,
        4,
        search=Search(0.1, 2, 0.25),
    ),
    Parameter(
        "last_trust",
        "shrinks BP's log-odds when the last pools are chosen",
        0.1,
        1,
        search=Search(0.4, 1, 0.08),
    ),
)
_MAX_DEGREE = Parameter(
    "max_degree",
    "most pools that a sample joins in one later stage",
    1,
    joint_policy.MAX_DEGREE,
    whole=True,
    default=joint_policy.MAX_DEGREE,
)


def _middle_tolerance(setting: Setting, given: Parameters) -> float:
    """Earlier stages only choose pools and settle clear cases, so BP may stop sooner there.

    With few infected samples one of them matters more, and a loose tolerance costs tests. A
    `tolerance` that is given holds in every stage, which keeps the rows of stored jobs.
    """
    expected = setting.n * setting.prior
    return given.get("tolerance", rounded(min(max(expected / 200, 1e-3), 0.1)))


def _starts(setting: Setting, usual: Parameters) -> list[Parameters]:
    """Each first stage also with one pool a sample in the later ones, which saves transfers."""
    found = joint_presets.first_stages(setting, usual, dorfman.best_size(setting))
    return [*found, *({**parameters, _MAX_DEGREE.name: 1} for parameters in found)]


def recipe(name: str) -> Recipe:
    tuned = [parameter.name for parameter in _TUNED]
    optional, middle = (_MAX_DEGREE, *first_stage.THRESHOLDS), scheme.MIDDLE_TOLERANCE

    def complete(setting: Setting, given: Parameters) -> Parameters:
        num_stages = scheme.checked_stages(setting, given)
        defaults = (
            {} if set(tuned) <= set(given) else joint_presets.defaults(name, setting, num_stages)
        )
        chosen = {"num_stages": num_stages} | {
            key: given.get(key, defaults.get(key)) for key in tuned
        }
        if defaults and setting.splits_cap < num_stages * joint_policy.MAX_DEGREE:
            chosen[_MAX_DEGREE.name] = setting.splits_cap // num_stages
        chosen |= {p.name: given[p.name] for p in optional if p.name in given}
        chosen |= first_stage.complete_bp(setting, given, thresholds=False)
        return chosen | {middle.name: given.get(middle.name, _middle_tolerance(setting, given))}

    own = Recipe(
        (scheme.NUM_STAGES, *_TUNED, *optional, *first_stage.BP_PARAMETERS, middle),
        complete,
        _build,
        scheme.roomy,
        scheme.lean,
        starts=_starts,
        idle=joint_presets.idle_parameters,
        # Tuned to one objective, the two presets are one scheme.
        is_distinct=lambda setting: name == "joint_bp",
    )
    return fallback.offered(own)
