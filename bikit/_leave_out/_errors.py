"""Standard errors of leave-out estimates (Kline, Saggio and Sølvsten 2020).

Scale each outcome by the root of its weight. A plug-in estimate is then y'By, and the leave-out one
y'Cy, where C = B - (ΛM + MΛ')/2, M makes residuals, and Λ has the block B M⁻¹ for each unit. With
Σ the errors' covariance and μ the mean of y, its variance is

    V = 4 (Cμ)'Σ(Cμ) + 2 tr(CΣCΣ).

The first term is estimated with y for μ, and with each unit's residual times its cross-fit residual
for Σ (HC2). That is too large, since y is noisy too. By how much is found from the same formula on
outcomes that are only noise: the residuals with random signs. They also give the trace.
Where units cross workers, the residuals of two units mirror each other too closely for that, and
only the trace is taken off, which errs on the safe side.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bikit._base import at_once, progress, seeds
from bikit._leave_out._cells import Cells
from bikit._leave_out._engine import Corrected
from bikit._leave_out._forms import Form

PROBES = 24  # outcomes of pure noise
_CONTRASTS = 100  # random ones, for the blocks of B

Operator = Callable[[np.ndarray], np.ndarray]


def delta(slopes: np.ndarray, covariances: Sequence[np.ndarray]) -> np.ndarray:
    """The covariance of some functions of the moments, from their slopes in rows.

    ``covariances`` are V and its second term, below which no variance is allowed to fall.
    """
    whole, floor = (slopes @ covariance @ slopes.T for covariance in covariances)
    low = whole.diagonal() < floor.diagonal()
    return np.where(np.logical_or.outer(low, low), floor, whole)


class Uncertainty:
    """The sampling error of the estimates in one answer of `leave_out`."""

    def __init__(self, result: Corrected, seed: int) -> None:
        self.result, self.cells, self.seed = result, Cells(result), seed

    def generator(self, purpose: str) -> np.random.Generator:
        """A new one, so that no answer depends on what was asked before."""
        return seeds.generator(self.seed, purpose)

    def covariances(self, forms: Sequence[Form]) -> tuple[np.ndarray, np.ndarray]:
        """V and its second term, for the three moments of each form together."""
        blocks = [self.blocks_of(form) for form in forms]

        def plug_in(v: np.ndarray) -> np.ndarray:
            return np.concatenate([self.plug_in(form, v) for form in forms])

        return self.of_operator(plug_in, np.concatenate(blocks))

    def of_operator(self, plug_in: Operator, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for any matrices B, given how they multiply and their blocks."""
        cells = self.cells
        leave_out = self.leave_out(plug_in, blocks)
        self.gradients = leave_out(cells.y, cells.e)
        first = cells.variance(self.gradients, cells.e, cells.supplied)
        of_noise, trace = np.zeros((2, *first.shape))
        for v in cells.pure_noise(self.generator("noise"), PROBES):
            e = cells.residuals(v)
            images = leave_out(v, e)
            of_noise += cells.variance(images, e, cells.usual) / PROBES
            trace += cells.variance(images, cells.e, cells.usual) / PROBES
        if self.result.units.cross_workers:
            of_noise = trace
        second = 2 * trace + self._of_supplied(cells.by_match(blocks))
        return 4 * (first - of_noise) + second, second

    def plug_in(self, form: Form, v: np.ndarray, which: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        """Bv, for the form's two variances and its covariance."""
        effects = self.cells.effects(v)

        def load(side: int, other: int) -> np.ndarray:
            return form.contrasts(side, effects[form.nodes[other]], len(effects))

        loadings = [load(k, k) if k < 2 else (load(0, 1) + load(1, 0)) / 2 for k in which]
        return np.array(np.hsplit(self.cells.influence(np.hstack(loadings)), len(which)))

    def blocks_of(self, form: Form, without: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Each unit's block of the three B, from random contrasts of the effects.

        ``without`` has eigenvectors to take out of each. Larger blocks get more contrasts.
        """
        cells, n_nodes = self.cells, self.result.design.dummies.n_nodes
        total = np.zeros((3, len(cells.blocks.one)))
        draws = int(np.clip(20 * total.shape[1] / cells.n, _CONTRASTS, 20 * _CONTRASTS))
        batch = at_once(10 * cells.n**2 // total.shape[1])
        signs = seeds.signs(self.generator("contrasts"), len(form.weight), draws, batch)
        for q in progress.steps(signs, "batch"):
            values = q / np.sqrt(form.share)[:, None]
            sides = [cells.influence(form.contrasts(side, values, n_nodes)) for side in (0, 1)]
            for k, pair in enumerate([(0, 0), (1, 1), (0, 1)]):
                a, b = (sides[side] for side in pair)
                if without is not None:
                    a, b = (x - without[k] @ (without[k].T @ x) for x in (a, b))
                product = cells.blocks.products(a, b)
                total[k] += product if k < 2 else (product + cells.blocks.products(b, a)) / 2
        return total / draws

    def leave_out(self, plug_in: Operator, blocks: np.ndarray) -> Callable[..., np.ndarray]:
        """The function that gives Cv from v and its residuals."""
        cells, imputation = self.cells, self.result.measured.imputation
        if imputation is not None:  # a mover's noise also counts for the stayers who borrow it
            passed_on = imputation.passed_on(cells.by_match(blocks), cells.match_weight)
            blocks = blocks + cells.on_diagonal(passed_on * cells.match_weight)

        def apply(v: np.ndarray, e: np.ndarray) -> np.ndarray:
            cross_fit, outcome = cells.cross_fit(e), cells.level_twice(v)
            before = [cells.level_twice(cells.times(block, cross_fit)) for block in blocks]
            after = np.hstack([cells.cross_fit(cells.times(block, outcome)) for block in blocks])
            return (
                plug_in(v) - (before + np.array(np.hsplit(cells.residuals(after), len(blocks)))) / 2
            )

        return apply

    def _of_supplied(self, influence: np.ndarray) -> np.ndarray:
        """What the stayers' ω adds, which comes from inside matches: each one's own surprise, and
        that in what they borrow."""
        cells, imputation = self.cells, self.result.measured.imputation
        terms = influence * cells.match_weight * cells.surprise
        covariance = terms @ terms.T
        if imputation is not None:
            borrowed = influence @ imputation.borrows
            inside = cells.unexpected(imputation.inside, imputation.lends > 0)
            covariance += np.outer(borrowed, borrowed) * (inside @ inside)
        return covariance

    @cached_property
    def variance_of_noise(self) -> float:
        """That of the estimated variance of the errors, which is the mean of yê over the rows.

        Write y as fit plus residual. The first part is linear in the errors. The second is nearly
        a sum of independent terms, one for each worker.
        """
        cells, result = self.cells, self.result
        weight, counts = cells.match_weight, np.ones(len(cells.match_weight))
        if result.measured.imputation is not None:
            counts += result.measured.imputation.passed_on(1 / weight[None], weight)[0] * weight
        by_cell = np.r_[counts[cells.match], np.zeros(len(cells.y) - cells.n)][:, None]
        slopes = cells.residuals(cells.cross_fit(by_cell * (cells.y - cells.e)))
        linear = cells.variance(slopes[None], cells.e, 0 * cells.usual)[0, 0]

        squares = np.bincount(cells.match, cells.scaled_residuals**2) + cells.inside
        terms = cells.unexpected(counts * squares + result.measured.supplied / weight)
        by_worker = np.bincount(result.design.graph.worker, terms)
        return float(linear + by_worker @ by_worker) / weight.sum() ** 2
