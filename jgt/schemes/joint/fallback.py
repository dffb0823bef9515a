"""Where nothing cleverer pays, a joint scheme does what Dorfman or individual testing would."""

from jgt.model.setting import MAX_POOL_SIZE, Setting
from jgt.schemes import dorfman, first_stage
from jgt.schemes.base import Recipe, Scheme
from jgt.schemes.joint import scheme
from jgt.schemes.parameters import Parameter, Parameters

POOL_SIZE = Parameter(
    "fallback_pool_size",
    "do as dorfman2 does with pools of this size",
    1,
    MAX_POOL_SIZE,
    whole=True,
)


def offered(recipe: Recipe) -> Recipe:
    """The recipe with the further parameter, which overrules all its others."""

    def complete(setting: Setting, given: Parameters) -> Parameters:
        chosen = recipe.complete(setting, given)
        if size := given.get(POOL_SIZE.name):
            dorfman.TWO_STAGES.complete(setting, {"pool_size": size})
            return {**chosen, POOL_SIZE.name: size}
        return chosen

    def build(setting: Setting, parameters: Parameters) -> Scheme:
        if size := parameters.get(POOL_SIZE.name):
            return dorfman.TWO_STAGES.build(setting, {"pool_size": size})
        return recipe.build(setting, parameters)

    declared = (*recipe.parameters, POOL_SIZE)
    return recipe._replace(parameters=declared, complete=complete, build=build)


def parameters(fixed: Parameters, pool_size: int) -> Parameters | None:
    """Those that fall back on that pool size, unless that would ignore one that was given."""
    compatible = scheme.NUM_STAGES, scheme.MIDDLE_TOLERANCE, *first_stage.BP_PARAMETERS
    if not set(fixed) <= {parameter.name for parameter in compatible}:
        return None
    return {POOL_SIZE.name: 1 if fixed.get("num_stages") == 1 else pool_size}
