"""Components, and the matches and agents that hold them together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit.panel import Panel, matches_of


class Agents(NamedTuple):
    workers: pd.Index
    firms: pd.Index


def components(panel: Panel) -> pd.DataFrame:
    """The connected components, largest first, with their workers, firms, matches and rows.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> components(from_matches({"Ann": "X", "Bo": ["X", "Y"], "Cy": "Z"}))
               workers  firms  matches  rows
    component
    0                2      2        3     3
    1                1      1        1     1
    """
    sample = matches_of(panel)
    graph = sample.graph
    label = graph.ranked_components(sample.match_rows)
    members = {
        "workers": label[: graph.n_workers],
        "firms": label[graph.n_workers :],
        "matches": label[graph.worker],
    }
    table = pd.DataFrame({name: np.bincount(labels) for name, labels in members.items()})
    rows = np.bincount(members["matches"], sample.match_rows).astype(np.int64)
    return table.assign(rows=rows).rename_axis("component")


def bridges(panel: Panel) -> pd.DataFrame:
    """The matches that lie on no cycle, so that removing one splits its component."""
    sample = matches_of(panel)
    is_bridge = sample.graph.is_bridge()
    return sample.match_ids()[is_bridge].reset_index(drop=True)


def cut_vertices(panel: Panel) -> Agents:
    """The ``workers`` and ``firms`` whose removal splits their component."""
    sample = matches_of(panel)
    cut = sample.graph.is_cut_vertex()
    return Agents(sample.workers[cut[: sample.n_workers]], sample.firms[cut[sample.n_workers :]])


def is_leave_out_connected(panel: Panel) -> bool:
    """Whether the network is connected and stays so without any one worker."""
    sample = matches_of(panel)
    return sample.graph.n_components == 1 and cut_vertices(panel).workers.empty
