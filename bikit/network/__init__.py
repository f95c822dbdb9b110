"""Facts about the matching network: who is connected to whom, and how tightly."""

from bikit.network import plots, simulate
from bikit.network._connectivity import bridges, components, cut_vertices, is_leave_out_connected
from bikit.network._cycles import (
    MAX_CYCLES,
    any_cycle,
    count_four_cycles,
    find_cycles,
    four_cycles,
    fundamental_cycles,
    pack_cycles,
)
from bikit.network._distances import diameters, meets_every_worker
from bikit.network._snowballs import find_seed, grouped, merged_snowballs, snowball, snowball_seed
from bikit.network.plots import draw
from bikit.network.simulate import careers, from_matches

__all__ = [
    "bridges",
    "components",
    "count_four_cycles",
    "cut_vertices",
    "diameters",
    "draw",
    "four_cycles",
    "from_matches",
    "is_leave_out_connected",
    "plots",
    "simulate",
    "snowball",
    "snowball_seed",
]
