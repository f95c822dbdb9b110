"""Linear networks, y = α + ψ + x'β + ε with equal variances (section 4).

Projecting off the dummies removes the effects, and leaves β and σ². A quadratic form in the fitted
effects is then too large by σ² times a trace, which the selected inverse gives exactly.
"""

from functools import cached_property
from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, Note, at_once, blocks, checks, listed, totals
from bikit._linear import Entries, Regression, complete
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate, inference

_MAX_CELLS = 2_000_000_000  # solves × agents, for a form that links agents who never met


class LinearFit(Estimate):
    """The quasi-differencing estimate of β, and unbiased moments of the effects.

    The moments treat β as known, as the paper's do.

    Attributes
    ----------
    sigma2 : float
        The errors' variance, equation (25) with a degree of freedom taken off for each covariate.
        With weights, it is that of a row of weight one.
    panel : Panel
        The sample that was used.
    """

    sigma2: float
    panel: Panel
    _model: Regression

    _title = "Linear network: quasi-differencing"

    def _text(self) -> str:
        return super()._text() if len(self.params) else "No covariates."

    @cached_property
    def _inverse(self) -> Entries:
        self._model.sample.require_connected("moments of the effects")
        self._model.dummies.laplacian.factor(
            "For variances and the covariance, bk.akm.decompose sketches the same correction on "
            "the leave-out set, in its column 'homoskedastic'."
        )
        return Entries(self._model.dummies)

    def _centred(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights of one side's mean, and each effect's covariance with that mean."""
        dummies = self._inverse.dummies
        shares = totals(dummies.nodes[side], dummies.weight / dummies.weight.sum(), dummies.n_nodes)
        return shares, dummies.solve(shares)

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
        graph, dummies = model.graph, model.dummies
        if np.shape(q) != (n, n):
            raise DataError(
                f"q must be {n:,} by {n:,}, for the workers and firms, not {np.shape(q)}."
            )
        form = sparse.csr_matrix(q, dtype=float)
        form = (form + form.T) / 2
        if not np.isfinite(form.data).all():
            raise DataError("q has missing or infinite entries.")
        shares, shared = self._centred(1)
        x = np.concatenate(model.sides)
        x += dummies.move * (shares @ x)

        on_edges = np.asarray(form[graph.worker, graph.firm_node]).ravel()
        trace = form.diagonal() @ self._inverse.at(np.arange(n), np.arange(n))
        trace += 2 * on_edges @ self._inverse.at(graph.worker, graph.firm_node)
        rest = sparse.tril(form - form.multiply(graph.adjacency), -1).tocsc()
        rest.eliminate_zeros()
        columns = np.flatnonzero(np.diff(rest.indptr))
        if len(columns) * n > _MAX_CELLS:
            raise DataError(
                f"q links agents who were never matched in {len(columns):,} columns, and the limit "
                f"here is {_MAX_CELLS // n:,}. For variances and covariances, use `moment`."
            )
        for some in blocks(len(columns), at_once(n)):
            trace += 2 * dummies.solve(rest[:, columns[some]].toarray())[columns[some]].trace()
        moved = form @ dummies.move  # which setting the mean firm effect to zero adds
        trace += (shares @ shared) * (dummies.move @ moved) + 2 * moved @ shared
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
        i, j, inverse = model.graph.worker, model.graph.firm_node, self._inverse
        x = model.effects
        alpha, psi = x[i] - of_w @ x, x[j] - of_f @ x
        var_alpha = inverse.at(i, i) - 2 * with_w[i] + of_w @ with_w
        var_psi = inverse.at(j, j) - 2 * with_f[j] + of_f @ with_f
        cov = inverse.at(i, j) - with_f[i] - with_w[j] + of_w @ with_f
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
        return float(np.average(total, weights=model.dummies.weight))


def linear(
    panel: Panel, covariates: Names = (), *, cluster: Names = None, sample: str = "largest"
) -> LinearFit:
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
    sample : {"largest", "all"}
        With "all", every component informs β and σ². Moments of the effects would compare
        components, and are then refused.

    Notes
    -----
    With M the projection off the dummies, β̂ = (X'MX)⁻¹X'My, and σ̂² is the sum of squares of
    M(y - Xβ̂) over its degrees of freedom.
    """
    checks.choice("sample", sample, ["largest", "all"])
    covariates = listed(covariates)
    matches_of(panel).single()
    rows = complete(complete(matches_of(panel), covariates, "covariate"), cluster, "group")
    rows = rows.largest_connected() if sample == "largest" else rows
    model = Regression(rows, covariates)
    if model.degrees_of_freedom <= 0:
        raise NotIdentifiedError(
            "The effects and covariates fit every row, so nothing is left to measure the errors' "
            "variance. That takes a cycle, or a match with several rows."
        )
    covariance = model.of_beta(model.sigma2 * np.eye(len(model.names)))
    assumed, notes, freedom = "independent errors of equal variance", model.notes, None
    if model.names:
        notes += rows.other_components()
        clusters = model.clusters(cluster)
        robust = model.of_beta(model.covariance(clusters))
        ratios = np.sqrt(abs(robust.diagonal()) / covariance.diagonal().clip(1e-300))
        if cluster is not None:
            covariance, freedom, notes = robust, model.freedom(clusters), notes + clusters.notes()
            assumed = f"for β, errors {clusters.describe()}; for moments of the effects, {assumed}"
        elif ratios.mean() > 1.1 + 2 / np.sqrt(clusters.count):
            text = (
                "Standard errors that are clustered by worker are much larger than these, as under "
                f"serial correlation or unequal variances. Pass cluster={clusters.names[0]!r}."
            )
            notes.append(Note(text, "unequal_errors"))
    noise = f"{model.sigma2:.4g} on {model.degrees_of_freedom:,} degrees of freedom"
    return LinearFit(
        **inference(pd.Series(model.beta, model.names, dtype=float), covariance, freedom),
        sigma2=model.sigma2,
        panel=panel_of(rows),
        diagnostics=rows.facts | {"error variance": noise, "assumed": assumed},
        notes=tuple(notes),
        _model=model,
    )
