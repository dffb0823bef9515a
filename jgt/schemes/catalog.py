"""Every scheme by name. The name of a user's scheme carries its own recipe."""

from jgt import checks
from jgt.errors import InputError
from jgt.inference import models
from jgt.model.setting import Setting
from jgt.schemes import (
    adaptive_bp,
    bp_individual,
    confirm,
    dorfman,
    fixed,
    grid,
    hyper,
    individual,
    one_stage,
)
from jgt.schemes.base import Recipe, Scheme
from jgt.schemes.joint import ct_bp, joint_bp
from jgt.schemes.own import definition
from jgt.schemes.own import scheme as own_scheme
from jgt.schemes.parameters import Parameters

RECIPES: dict[str, Recipe] = {
    "individual": individual.recipe(repeats=1, min_positives=1),
    "individual2": individual.recipe(repeats=2, min_positives=2),
    "individual3": individual.recipe(repeats=3, min_positives=2),
    "dorfman2": dorfman.TWO_STAGES,
    "dorfman3": dorfman.THREE_STAGES,
    "grid": grid.RECIPE,
    "hyper": hyper.RECIPE,
    "informative_dorfman": dorfman.INFORMATIVE,
    "comp": one_stage.COMP,
    "dd": one_stage.DD,
    "bp_plain": one_stage.PLAIN_BP,
    "bp_individual": bp_individual.RECIPE,
    "bp_dorfman": adaptive_bp.recipe("bp_dorfman", repeats=1, min_positives=1),
    "abp1": adaptive_bp.recipe("abp1", repeats=1, min_positives=1),
    "abp2": adaptive_bp.recipe("abp2", repeats=2, min_positives=1),
    "abp3": adaptive_bp.recipe("abp3", repeats=3, min_positives=2),
    "joint_bp": joint_bp.recipe("joint_bp"),
    "joint_bp_accurate": joint_bp.recipe("joint_bp_accurate"),
    "ct_bp": ct_bp.RECIPE,
    fixed.NAME: fixed.RECIPE,
}


def own(cls: type[own_scheme.Scheme]) -> definition.Definition:
    """The name under which the functions below take a user's class."""
    name = definition.define(cls)
    if name in RECIPES:
        raise InputError(f"jgt has a scheme named {name}; rename {cls.__name__}, or set its `name`")
    return name


def recipe(name: object) -> Recipe:
    if isinstance(name, definition.Definition):
        return name.recipe
    if isinstance(name, own_scheme.Scheme):
        raise InputError(f"give the class {type(name).__name__} as a scheme, not an instance of it")
    return RECIPES[checks.one_of("scheme", name, RECIPES)]


def checked(name: str, given: Parameters) -> Parameters:
    """The given parameters, each of them known to the scheme and within its range."""
    known = recipe(name).declared
    return {
        checks.one_of(f"{name} parameter", key, known): known[key].checked(name, value)
        for key, value in given.items()
    }


def complete(name: str, setting: Setting, given: Parameters | None = None) -> Parameters:
    """All of a scheme's parameters in that setting: those given, and defaults for the rest."""
    given = checked(name, given or {})
    try:
        return recipe(name).complete(confirm.inner_setting(setting), given)
    except InputError as error:
        kind = definition.Refusal if isinstance(error, definition.Refusal) else InputError
        raise kind(f"{name} cannot run here: {error}") from error.__cause__


def build(
    name: str,
    setting: Setting,
    given: Parameters | None = None,
    *,
    roomy: bool = False,
    lean: bool = False,
) -> Scheme:
    """`roomy` and `lean` choose the size of its arrays, as `Recipe` describes."""
    parameters = complete(name, setting, given)
    scheme = recipe(name).build(confirm.inner_setting(setting), parameters)
    if roomy:
        scheme = recipe(name).roomy(scheme)
    if setting.confirm:
        return confirm.wrap(scheme, models.of(setting), setting)
    return recipe(name).lean(scheme) if lean else scheme
