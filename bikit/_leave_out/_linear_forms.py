"""The sampling covariance of weighted sums of the effects, under the same noise."""

import numpy as np
from scipy import sparse

from bikit._base import summing
from bikit._leave_out._exact import Exact
from bikit._leave_out._noise import Noise
from bikit._leave_out._sketch import Sketch
from bikit._linear import Controls, Regression


def contrast_covariance(
    design: Regression, noise: Noise, contrasts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For columns of weights on the nodes: l'V̂l, and each variance's degrees of freedom.

    One solve says how each match's errors move a contrast, and how the controls' do.
    """
    dummies = design.dummies
    reach = dummies.z @ dummies.solve(contrasts)
    c = None
    if design.controls is not None:
        # The level of α is that at X = 0, and so moves with β as well.
        on_level = contrasts[: dummies.n_workers].sum(axis=0)
        on_level *= abs(on_level) > 1e-9 * abs(contrasts).sum(axis=0)
        c = design.controls.moved_by(reach) - np.outer(design.origin, on_level)
    covariance, terms = noise.of_sums(design, reach, c)
    by_worker = summing(dummies.nodes[0], np.ones(len(reach))) @ terms
    return covariance, _satterthwaite(by_worker, covariance.diagonal())


def effect_variances(
    trace: Exact | Sketch,
    controls: Controls | None,
    noise: Noise,
    nodes: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
) -> np.ndarray:
    """The variance of these effects, each less its group's mean with these weights.

    A group lies in one component. The controls add the noise in their coefficients.
    """
    dummies = trace.dummies
    loadings = weight / np.bincount(group, weight)[group] * dummies.move[nodes]
    means = sparse.csr_matrix((loadings, (group, nodes)), (group.max() + 1, dummies.n_nodes))
    of_nodes = np.zeros(dummies.n_nodes, dtype=int)
    of_nodes[nodes] = group
    variances = trace.variances(noise, means, of_nodes)
    if controls is None:
        return variances[nodes]
    for c in controls.unit_columns():
        sides = (controls.effects(x) for x in (c, noise.of_controls @ c))
        one, other = (x - dummies.move[:, None] * (means @ x)[of_nodes] for x in sides)
        variances += (one * other).sum(axis=1)
    return variances[nodes]


def _satterthwaite(terms: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a variance that adds up these rows, each a scaled χ²(1).

    With s² the mean of a term, its square has mean 3s⁴. So 3(Σt)²/Σt² - 2 estimates (Σs²)²/Σs⁴.
    """
    squares = (terms**2).sum(axis=0)
    return np.maximum(3 * total**2 / np.where(squares > 0, squares, 1) - 2, 1)
