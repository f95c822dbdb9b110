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
        self.all = np.c_[self.X, self.Z]
        self.H = self.full[: self.X.shape[1]]
        self.e = self.raw - self.all @ self.full @ self.raw
        self.stays = (
            frame.groupby(roles["worker"])[roles["firm"]].transform("nunique").to_numpy() == 1
        )
        self.match = frame.groupby([roles["worker"], roles["firm"]]).ngroup().to_numpy()
        self.mover = ~self.stays

    def hat(self, X, keep=True):
        root = np.sqrt(self.w * keep)
        return np.linalg.pinv(root[:, None] * X, rcond=1e-10) * root

    def omega(self, leave_out="match", stayers="rows"):
        """Outcome times cross-fit residual. Where a unit's mean has no estimate without it, only
        the residuals' deviations from that mean are used."""
        whole = np.where(self.mover, leave_out == "match", stayers == "impute")
        self.unit = np.where(whole, self.match, -1 - np.arange(self.n))
        found, centred = np.zeros((self.n, self.n)), self.raw - np.average(self.raw, weights=self.w)
        self.unknown, rank = np.zeros(self.n, dtype=bool), np.linalg.matrix_rank(self.all)
        for one in np.unique(self.unit):
            out = self.unit == one
            residual = (self.raw - self.all @ self.hat(self.all, ~out) @ self.raw)[out]
            block = np.outer(centred[out], residual)
            if np.linalg.matrix_rank(self.all[~out]) < rank:
                self.unknown |= out
                mean = np.tile(self.w[out] / self.w[out].sum(), (out.sum(), 1))
                inside = np.eye(out.sum()) - mean
                block = (inside + 2 * mean) @ block @ inside.T
            found[np.ix_(out, out)] = block
        return found

    def imputed(self, omega, rows):
        """What to add to omega so that the units of these rows are as noisy as movers' rows."""
        measured, found = self.mover & ~self.unknown, np.zeros((self.n, self.n))
        of_row = np.average(omega.diagonal()[measured], weights=self.w[measured])
        for one in np.unique(self.unit[rows]):
            out = self.unit == one
            found[np.ix_(out, out)] = of_row - np.average(
                omega.diagonal()[out], weights=self.w[out]
            )
        return found

    def forms(self, rows=True):
        """var_firm, var_worker and cov as quadratic forms in the outcomes."""
        share = self.w * rows / (self.w * rows).sum()
        centre = np.diag(share) - np.outer(share, share)
        alpha, psi = self.D @ self.H, self.F @ self.H
        cov = alpha.T @ centre @ psi
        return np.array([psi.T @ centre @ psi, alpha.T @ centre @ alpha, (cov + cov.T) / 2])

    def corrected(self, omega, rows=True):
        forms = self.forms(rows)
        return forms @ self.raw @ self.raw - (forms * omega).sum(axis=(1, 2))

    def omegas(self, leave_out="match", stayers="rows"):
        """For the three columns of a decomposition."""
        free, omega = self.n - np.linalg.matrix_rank(self.all), self.omega(leave_out, stayers)
        equal = np.diag(self.w @ self.e**2 / free / self.w)
        return 0, equal, omega + self.imputed(omega, self.unknown)

    def components(self, leave_out="match", rows=True, stayers="rows"):
        return np.column_stack([self.corrected(o, rows) for o in self.omegas(leave_out, stayers)])
