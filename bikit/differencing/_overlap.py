"""The agents that configurations share, and whether they are enough to estimate a variance."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Note, checks
from bikit._linear import effective_number, too_few
from bikit.tables import encode

_FEW = 40  # below this, 95% intervals covered as little as 85% in simulations


def pooled_ids(frame: pd.DataFrame, columns: list[Hashable]) -> tuple[np.ndarray, int]:
    """Codes for columns in which an id means the same agent, and the number of agents."""
    codes, ids = encode(pd.concat([frame[c].astype(object) for c in columns]).infer_objects())
    return codes.reshape(len(columns), -1).T, len(ids)


def rests_on_few(
    scores: np.ndarray, names: list[Hashable], agents: str, members: np.ndarray | None = None
) -> list[Note]:
    """A note if few independent agents carry a parameter, however many configurations they form.

    An agent's load is the sum of its configurations' absolute scores. ``members`` has a row of
    agents for each configuration, padded with -1. By default each is one agent.
    """
    loads = abs(scores)
    if members is not None:
        row, place = np.nonzero(members >= 0)
        loads = sparse.coo_matrix((np.ones(len(row)), (members[row, place], row))) @ loads
    worth = effective_number(loads)
    few = checks.examples(pd.Index(names, tupleize_cols=False)[worth < _FEW])
    remedy = "Use more data, merge a rare category, take logs of a skewed covariate"
    return too_few(worth.min(), f"The estimate of {few} rests on few {agents}", remedy, _FEW)
