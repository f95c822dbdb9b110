"""Leverages and traces without error, from selected entries of the inverse."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from bikit._base import at_once, blocks, progress
from bikit._leave_out._forms import Form
from bikit._leave_out._noise import Noise
from bikit._leave_out._units import Units
from bikit._linear import Dummies, Entries


class Exact:
    """With V = S⁻¹Z'ΩZS⁻¹, the effects' covariance if the controls' coefficients were known."""

    error = np.zeros((4, 4))  # the covariance that random draws add: none

    def __init__(self, dummies: Dummies) -> None:
        self.dummies = dummies
        self.inverse = Entries(dummies)

    def describe(self) -> str:
        return f"exact ({self.dummies.laplacian.describe()})"

    def leverages(self, units: Units) -> sparse.csr_matrix:
        """ZS⁻¹Z', for each match and for every two that meet in a unit."""
        own = sparse.diags(self.inverse.of_matches(), format="csr")
        return own + sparse.csr_matrix((self.inverse.between(*units.links), units.links), own.shape)

    def __call__(self, forms: Sequence[Form], noises: Sequence[Noise]) -> np.ndarray:
        """tr(QV), as a 2×2 matrix for each form and each noise.

        As in equation (5), it is the effects' mean variance less the variance of their mean.
        """
        covariances = [self._covariance(noise) for noise in noises]
        traces = np.empty((len(forms), len(noises), 2, 2))
        for form, trace in zip(progress.steps(forms, "form", len(forms)), traces, strict=True):
            for a, b in (0, 0), (1, 1), (0, 1):
                own = [form.share @ v.at(form.nodes[a], form.nodes[b]) for v in covariances]
                trace[:, a, b] = trace[:, b, a] = own
            trace -= self._of_means(form, noises)
        return traces

    def variances(self, noise: Noise, means: sparse.csr_matrix, group: np.ndarray) -> np.ndarray:
        """V's diagonal, for effects that are measured from their group's row of ``means``."""
        dummies, every = self.dummies, np.arange(len(group))
        variances = self._covariance(noise).at(every, every)
        for some in blocks(means.shape[0], at_once(len(dummies.weight))):
            loadings = means[some].T.toarray("C")
            with_means = dummies.solve(self._middle(noise, loadings, dummies.solve(loadings)))
            nodes = np.flatnonzero((group >= some.start) & (group < some.stop))
            column = group[nodes] - some.start
            variances[nodes] -= 2 * dummies.move[nodes] * with_means[nodes, column]
            variances[nodes] += (means[some] @ with_means).diagonal()[column]
        return variances

    def _covariance(self, noise: Noise) -> Entries:
        """The sandwich of equation (7). It is the derivative of an inverse: see `Laplacian`."""
        return self.inverse if noise.is_unit else Entries(self.dummies, noise.omega)

    def _middle(self, noise: Noise, loadings: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """Z'ΩZ times S⁻¹ × loadings."""
        z = self.dummies.z
        return loadings if noise.is_unit else z.T @ (noise.omega @ (z @ solved))

    def _of_means(self, form: Form, noises: Sequence[Noise]) -> np.ndarray:
        """The covariance of the two effects' means, averaged over the groups."""
        dummies, total = self.dummies, np.zeros((len(noises), 2, 2))
        means = [form.means(side, dummies.n_nodes) for side in (0, 1)]
        for some in blocks(len(form.group_share), at_once(len(dummies.weight))):
            scale = np.sqrt(form.group_share[some])
            loadings = [side[:, some].toarray("C") * scale for side in means]
            solved = [dummies.solve(side) for side in loadings]
            for noise, table in zip(noises, total, strict=True):
                middles = map(partial(self._middle, noise), loadings, solved)
                table += [[np.vdot(one, other) for other in solved] for one in middles]
        return total
