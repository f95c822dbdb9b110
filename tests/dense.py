"""The AKM model by brute force: dense dummies, and an actual refit without each unit."""

import numpy as np
import pandas as pd


class Dense:
    def __init__(self, panel, controls=()):
        frame, roles = panel.frame, panel.columns
        self.frame, self.n = frame, len(frame)
        self.w = frame[roles["weights"]].to_numpy() if "weights" in roles else np.ones(self.n)
        workers, firms = (
            pd.get_dummies(frame[roles[side]], dtype=float).to_numpy()
            for side in ("worker", "firm")
        )
        self.D, self.F = np.c_[workers, 0 * firms], np.c_[0 * workers, firms]
        self.X, self.raw = self.D + self.F, frame[roles["outcome"]].to_numpy()
        self.Z = np.empty((self.n, 0))
        if controls:
            self.Z = pd.get_dummies(frame[list(controls)], drop_first=True).to_numpy(float)
        self.full = self.hat(np.c_[self.X, self.Z])
        self.beta = (self.full @ self.raw)[self.X.shape[1] :]
        self.y = self.raw - self.Z @ self.beta
        self.H = self.hat(self.X)
        self.theta = self.H @ self.y
        self.e = self.y - self.X @ self.theta
        self.match = frame.groupby([roles["worker"], roles["firm"]]).ngroup().to_numpy()
        self.mover = (
            frame.groupby(roles["worker"])[roles["firm"]].transform("nunique").to_numpy() > 1
        )

    def hat(self, X, keep=True):
        root = np.sqrt(self.w * keep)
        return np.linalg.pinv(root[:, None] * X, rcond=1e-10) * root

    def omega(self, leave_out="match"):
        """Outcome times cross-fit residual. Zero for a unit without which the rank falls."""
        unit = np.where(self.mover & (leave_out == "match"), self.match, -1 - np.arange(self.n))
        found, centred = np.zeros((self.n, self.n)), self.y - np.average(self.y, weights=self.w)
        self.unknown = np.zeros(self.n, dtype=bool)
        for one in np.unique(unit):
            out = unit == one
            if np.linalg.matrix_rank(self.X[~out]) < self.X.shape[1] - 1:
                self.unknown |= out
                continue
            residual = self.y - self.X @ self.hat(self.X, ~out) @ self.y
            found[np.ix_(out, out)] = np.outer(centred[out], residual[out])
        return found

    def forms(self, rows=True):
        """var_firm, var_worker and cov as quadratic forms in the outcomes."""
        share = self.w * rows / (self.w * rows).sum()
        centre = np.diag(share) - np.outer(share, share)
        alpha, psi = self.D @ self.H, self.F @ self.H
        cov = alpha.T @ centre @ psi
        return np.array([psi.T @ centre @ psi, alpha.T @ centre @ alpha, (cov + cov.T) / 2])

    def corrected(self, omega, rows=True):
        return self.forms(rows) @ self.y @ self.y - (self.forms(rows) * omega).sum(axis=(1, 2))

    def components(self, leave_out="match", rows=True):
        free = self.n - self.X.shape[1] + 1 - self.Z.shape[1]
        equal = np.diag(self.w @ self.e**2 / free / self.w)
        return np.column_stack([self.corrected(o, rows) for o in (0, equal, self.omega(leave_out))])
