"""The equilibrium condition ∇w = Ay + b, as a restriction on the sieve's coefficients.

A column of coefficients holds those of the wage w, and then those of each demand in y. Given A the
restriction is linear. It leaves the constant terms free, since b takes up any gap between them.
"""

import numpy as np
from scipy import linalg

from bikit.transport._sieve import Sieve


class Restriction:
    """For one A of full rank, with a row for each skill and a column for each demand."""

    def __init__(self, sieve: Sieve, a: np.ndarray) -> None:
        self.sieve = sieve
        self.a = a
        left, sizes, right = np.linalg.svd(a)
        rank = len(sizes)
        self.inverse = right[:rank].T / sizes @ left[:, :rank].T
        self.idle = right[rank:].T  # with more demands than skills, A ignores these
        self.unreached = left[:, rank:].T  # with more skills, Ay has no part along these

    def span(self) -> np.ndarray:
        """A basis of the coefficients that obey it: any wage with y = A⁻¹∇w, and any constants."""
        terms = np.eye(self.sieve.size)
        wages = terms[:, : self.sieve.n_wage_terms]
        if self.unreached.size:  # then w = g(A'x) + b'x, for a polynomial g
            wages, leak = self._leak()
            wages = wages @ linalg.null_space(leak, 1e-9)
        demands = np.eye(1 + len(self.inverse))[:, 1:]
        constants = np.kron(demands, terms[:, :1])
        idle = np.kron(demands @ self.idle, terms[:, 1:])
        return np.hstack([self._with_demands(wages, 0), constants, idle])

    def derivative(self, change: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """How each column can move so as to obey it still, as A changes: ∇dw - A dy = dA y."""
        offset = np.tensordot(change, self._split(coefficients)[1:], 1)
        wages = np.zeros_like(offset[0])
        if self.unreached.size:
            terms, leak = self._leak()
            wages = terms @ np.linalg.lstsq(leak, self._beyond_reach(offset), 1e-9)[0]
        return self._with_demands(wages, offset)

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """b = ∇w - Ay for each column, read off the constant term."""
        equations = self._split(coefficients)
        return self.sieve.slopes[:, 0] @ equations[0] - self.a @ equations[1:, 0]

    def _split(self, coefficients: np.ndarray) -> np.ndarray:
        """As (equation, term, column)."""
        return coefficients.reshape(1 + len(self.inverse), self.sieve.size, -1)

    def _with_demands(self, wages: np.ndarray, offset: np.ndarray | float) -> np.ndarray:
        """The restriction itself, y = A⁻¹(∇w - b), stacked under each column of wages."""
        gradients = self.sieve.slopes @ wages
        demands = np.tensordot(self.inverse, gradients - offset, 1)
        demands[:, 0] = 0  # b moves only the constant terms, and `span` frees those
        return np.vstack([wages, *demands])

    # The rest is only for more skills than demands.

    def _beyond_reach(self, gradients: np.ndarray) -> np.ndarray:
        """The part of each gradient that is no Ay + b."""
        return np.vstack([*np.tensordot(self.unreached, gradients[:, 1:], 1)])

    def _leak(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms that g(A'x) can have, and that part of their gradients."""
        terms = np.eye(self.sieve.size)[:, self.sieve.total_degrees <= self.sieve.degree]
        return terms, self._beyond_reach(self.sieve.slopes @ terms)
