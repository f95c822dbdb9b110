"""Linear networks, y = α + ψ + x'β + ε with equal variances (section 4).

Projecting off the dummies removes the effects, and leaves β and σ². A quadratic form in the fitted
effects is then too large by σ² times a trace, which the selected inverse gives exactly.
"""

from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, checks, listed
from bikit._linear import Regression, complete
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate, wald

_MAX_CELLS = 2_000_000_000  # solves × agents, for a form that links agents who never met
_CELLS_AT_ONCE = 4_000_000


class LinearFit(Estimate):
    """The quasi-differencing estimate of β, and unbiased moments of the effects.

    The moments treat β as known, as the paper's do.

    Attributes
    ----------
    sigma2 : float
        The errors' variance, equation (25) with a degree of freedom taken off for each covariate.
        With weights, it is that of a row of weight one.
    panel : Panel
        The largest component.
    """

    sigma2: float
    panel: Panel
    _model: Regression
    _freedom: int | None

    _title = "Linear network: quasi-differencing"

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals. With clusters other than the workers, Student's t on their number."""
        return wald(self.params, self.std_errors, level, self._freedom)

    def _text(self) -> str:
        return super()._text() if len(self.params) else "No covariates."

    def _centred(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights of one side's mean, and each potential's covariance with that mean."""
        twoway = self._model.twoway
        twoway.laplacian.factor(
            "For variances and the covariance, bk.akm.decompose sketches the same correction on "
            "the leave-out set, in its column 'homoskedastic'."
        )
        shares = twoway.shares(twoway.weight)[:, side]
        return shares, twoway.laplacian.solve(shares)

    def quadratic_form(self, q: Any) -> float:
        """An unbiased estimate of a'Qa, by the trace correction (12).

        Parameters
        ----------
        q : array or sparse matrix
            Square. The vector a lists ``panel.workers`` and then ``panel.firms``, and has a mean
            firm effect of zero. Entries on the diagonal, or between a worker and one of the
            worker's firms, cost nothing extra. Each other column costs a solve.
        """
        model, n = self._model, self._model.graph.n_nodes
        graph, twoway = model.graph, model.twoway
        if np.shape(q) != (n, n):
            raise DataError(
                f"q must be {n:,} by {n:,}, for the workers and firms, not {np.shape(q)}."
            )
        signs = sparse.diags(np.where(np.arange(n) < graph.n_workers, 1.0, -1.0))
        form = signs @ sparse.csr_matrix(q, dtype=float) @ signs
        form = (form + form.T) / 2
        if not np.isfinite(form.data).all():
            raise DataError("q has missing or infinite entries.")
        shares, shared = self._centred(1)
        x = model.potentials
        x -= shares @ x

        on_edges = np.asarray(form[graph.worker, graph.firm_node]).ravel()
        trace = form.diagonal() @ twoway.inverse.nodes + 2 * on_edges @ twoway.inverse.edges
        rest = sparse.tril(form - form.multiply(graph.adjacency), -1).tocsc()
        rest.eliminate_zeros()
        columns = np.flatnonzero(np.diff(rest.indptr))
        if len(columns) * n > _MAX_CELLS:
            raise DataError(
                f"q links agents who were never matched in {len(columns):,} columns, and the limit "
                f"here is {_MAX_CELLS // n:,}. For variances and covariances, use `moment`."
            )
        for block in np.array_split(columns, len(columns) * n // _CELLS_AT_ONCE + 1):
            if len(block):
                solved = twoway.laplacian.solve(rest[:, block].toarray())
                trace += 2 * solved[block, np.arange(len(block))].sum()
        totals = form @ np.ones(n)
        trace += shares @ shared * totals.sum() - 2 * totals @ shared
        return float(x @ (form @ x) - self.sigma2 * trace)

    def moment(self, worker: int = 0, firm: int = 0) -> float:
        """An unbiased estimate of the mean over rows of (α - ᾱ)^worker × (ψ - ψ̄)^firm.

        ``moment(firm=2)`` is the variance of firm effects, and ``moment(1, 1)`` the covariance.
        Each power is replaced by its Hermite polynomial (Remark 1). Beyond the second order this
        relies on normal errors.
        """
        p, q = checks.whole("worker", worker, 0), checks.whole("firm", firm, 0)
        checks.between("the order, worker + firm,", p + q, 0, 12)
        model = self._model
        (of_w, with_w), (of_f, with_f) = self._centred(0), self._centred(1)
        i, j, inverse = model.graph.worker, model.graph.firm_node, model.twoway.inverse
        x = model.potentials
        alpha, psi = x[i] - of_w @ x, of_f @ x - x[j]
        var_alpha = inverse.nodes[i] - 2 * with_w[i] + of_w @ with_w
        var_psi = inverse.nodes[j] - 2 * with_f[j] + of_f @ with_f
        cov = with_f[i] + with_w[j] - inverse.edges - of_w @ with_f
        total = np.zeros(len(i))
        for a, b, c in product(range(p // 2 + 1), range(q // 2 + 1), range(min(p, q) + 1)):
            r, s, k = p - 2 * a - c, q - 2 * b - c, a + b + c
            if min(r, s) >= 0:
                ways = (
                    factorial(p)
                    * factorial(q)
                    / prod(map(factorial, (a, b, c, r, s)))
                    / 2 ** (a + b)
                )
                # A power of the estimated σ² is too large on average, by this factor.
                excess = prod(1 + 2 * m / model.degrees_of_freedom for m in range(k))
                noise = (-self.sigma2) ** k / excess * var_alpha**a * var_psi**b * cov**c
                total += ways * noise * alpha**r * psi**s
        return float(np.average(total, weights=model.twoway.weight))


def linear(panel: Panel, covariates: Names = (), *, cluster: Names = None) -> LinearFit:
    """Equations (24) and (25) of Bonhomme and Dano (2023), on the largest component.

    Errors are taken to be uncorrelated and of equal variance, or inversely proportional to the
    panel's weights. Without that, use `bikit.akm.decompose` for the moments of the effects, and
    ``cluster`` for β.

    Parameters
    ----------
    panel : Panel
    covariates : list of column names or terms
        As in `bikit.akm.fit`.
    cluster : column name or list of two, optional
        Let β's standard errors allow for any correlation inside these groups, such as workers.
    """
    covariates = listed(covariates)
    sample = complete(matches_of(panel), covariates, "covariate")
    sample = complete(sample, cluster, "group").largest_connected()
    sample.require_rows("This method")
    model = Regression(sample, covariates)
    if model.degrees_of_freedom <= 0:
        raise NotIdentifiedError(
            "The effects and covariates fit every row, so nothing is left to measure the errors' "
            "variance. That takes a cycle, or a match with several rows."
        )
    errors = model.std_errors(model.sigma2 * np.eye(len(model.names)))
    assumed, notes, freedom = "independent errors of equal variance", model.notes, None
    if model.names:
        clusters = model.clusters(cluster)
        robust = model.std_errors(model.covariance(clusters))
        if cluster is not None:
            errors, freedom, notes = robust, model.freedom(clusters), notes + clusters.notes()
            assumed = f"for β, errors {clusters.describe()}; for moments of the effects, {assumed}"
        elif np.mean(robust / errors.clip(1e-300)) > 1.1 + 2 / np.sqrt(clusters.count):
            notes.append(
                "Standard errors that are clustered by worker are much larger than these, as under "
                f"serial correlation or unequal variances. Pass cluster={clusters.names[0]!r}."
            )
    noise = f"{model.sigma2:.4g} on {model.degrees_of_freedom:,} degrees of freedom"
    return LinearFit(
        params=pd.Series(model.beta, model.names, dtype=float),
        std_errors=pd.Series(errors, model.names, dtype=float),
        sigma2=model.sigma2,
        panel=panel_of(sample),
        diagnostics=sample.facts | {"error variance": noise, "assumed": assumed},
        notes=tuple(notes),
        _model=model,
        _freedom=freedom,
    )
