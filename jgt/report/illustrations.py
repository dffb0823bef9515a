"""Small designs drawn as graphs, from the schemes' own first stages."""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from jgt.designs import lists
from jgt.model import random
from jgt.model.setting import Setting
from jgt.report import style
from jgt.schemes import catalog

_EXAMPLES: tuple[tuple[str, str, int, dict], ...] = (
    ("Dorfman: pools of 4", "dorfman2", 12, {"pool_size": 4}),
    ("Grid: 3 x 3", "grid", 9, {"pool_size": 3}),
    (
        "Biregular: 3 pools a sample, pools of 4",
        "comp",
        8,
        {"first_stage_size": 0.75, "pools_per_sample": 3},
    ),
)


def designs() -> Figure:
    figure, grid = style.panels(1, len(_EXAMPLES), height=1.8)
    for axes, (title, name, n, parameters) in zip(grid[0], _EXAMPLES, strict=True):
        scheme = catalog.build(name, Setting(n, 0.1), parameters)
        pools = lists.to_lists(scheme.propose(jnp.asarray(random.seed_key(0)), scheme.start(), 0))
        top, bottom = ((np.arange(count) + 0.5) / count for count in (n, len(pools)))
        for x, members in zip(bottom, pools, strict=True):
            for sample in members:
                axes.plot([x, top[sample]], [0, 1], color="#888888", linewidth=0.8)
        axes.plot(top, np.ones(n), "o", markersize=9, color=style.PALETTE[0], label="sample")
        axes.plot(
            bottom, np.zeros(len(pools)), "s", markersize=10, color=style.PALETTE[1], label="pool"
        )
        axes.set(title=title, ylim=(-0.15, 1.15))
        axes.set_axis_off()
    style.legend_below(figure)
    return figure
