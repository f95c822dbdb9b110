"""The shape that all results share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from statistics import NormalDist
from textwrap import fill
from typing import Any, Generic, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import checks, guarded
from bikit.errors import DataError, NotIdentifiedError
from bikit.results._hypothesis import restrictions
from bikit.results._write import Report, write

_Data = TypeVar("_Data")


def critical_value(level: float) -> float:
    return NormalDist().inv_cdf((1 + checks.between("level", level, 0, 1, ends=False)) / 2)


def wald(params: pd.Series, errors: pd.Series, level: float, freedom: Any = None) -> pd.DataFrame:
    """Normal intervals, or Student's t with these degrees of freedom."""
    critical = critical_value(level)
    if freedom is not None:
        from scipy.special import stdtrit

        critical = stdtrit(freedom, (1 + level) / 2)
    margin = critical * errors
    return pd.DataFrame({"low": params - margin, "high": params + margin}, params.index)


def two_sided_p(statistic: float) -> float:
    return 2 * NormalDist().cdf(-abs(statistic))


def printed(value: float) -> str:
    return f"{value:.2e}" if 1e-12 < abs(value) < 5e-5 else f"{value:z.4f}"


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """An immutable result that prints its table and its own diagnostics.

    Attributes
    ----------
    diagnostics : mapping of str to str
        The sample used, what was dropped and why, convergence, instrument strength.
    notes : tuple of str
        What a reader should know before trusting the numbers.
    """

    diagnostics: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    # A subclass may set these, and override _shown (the printed table) or _text.
    _title = "Result"
    _max_rows = 20
    _when_empty = ""  # said in place of a table with nothing in it

    def __init_subclass__(cls) -> None:
        """bikit's own results only list their fields. A user's subclass is left as written."""
        if cls.__module__.startswith("bikit."):
            dataclass(frozen=True, repr=False, eq=False, kw_only=True)(cls)

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        return value if name.startswith("_") else guarded(value)

    def tidy(self) -> pd.DataFrame:
        """The main numbers as a DataFrame."""
        raise NotImplementedError

    def to_csv(self, path: str | PathLike | None = None, **options: Any) -> str | None:
        """Write the result's table as CSV, or return that text.

        The table is `tidy`, but for two results that write what they print: a fit without
        coefficients gives its variance components, and a decomposition with ``by=`` adds the rows
        of each group. ``options`` are those of `bikit.export`.
        """
        return write(self._report(), path, "csv", **options)

    def to_json(self, path: str | PathLike | None = None, **options: Any) -> str | None:
        """The same as JSON, with the diagnostics and notes."""
        return write(self._report(), path, "json", **options)

    def to_latex(self, path: str | PathLike | None = None, **options: Any) -> str | None:
        """The same as a LaTeX tabular, with the diagnostics and notes as comments."""
        return write(self._report(), path, "latex", **options)

    def _report(self) -> Report:
        table = self.tidy()
        about = {
            "title": self._title,
            "diagnostics": dict(self.diagnostics),
            "notes": [*self.notes],
        }
        return Report(self._shown() if table.empty else table, about, self.__repr__)

    def _shown(self) -> pd.DataFrame:
        return self.tidy()

    def _text(self) -> str:
        if self._when_empty and self._shown().empty:
            return self._when_empty
        return self._shown().to_string(float_format=printed, max_rows=self._max_rows)

    def __repr__(self) -> str:
        facts = [f"{name}: {value}" for name, value in self.diagnostics.items()]
        lines = [*facts, *(f"Note: {note}" for note in self.notes)]
        wrapped = [fill(line, 88, subsequent_indent="  ") for line in lines]
        return "\n".join([self._title, self._text(), *wrapped])

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = self._shown().to_html(float_format=printed, max_rows=self._max_rows, border=0)
        if self._when_empty and self._shown().empty:
            table = f"<p>{self._when_empty}</p>"
        facts = [f"{escape(name)}: {escape(value)}" for name, value in self.diagnostics.items()]
        notes = "".join(f"<p><strong>Note.</strong> {escape(note)}</p>" for note in self.notes)
        return (
            f'<div class="mathjax_ignore tex2jax_ignore"><p><strong>{escape(self._title)}</strong>'
            f"</p>{table}<p>{'<br>'.join(facts)}</p>{notes}</div>"
        )


def report_of(result: Result) -> Report:
    return result._report()  # noqa: SLF001


class Estimate(Result):
    """A result with parameters and asymptotically normal standard errors.

    Attributes
    ----------
    params, std_errors : Series
        Indexed by the parameters' names.
    """

    params: pd.Series
    std_errors: pd.Series
    # An estimator sets these two, with params and std_errors, through `inference`.
    _cov: np.ndarray | None = None
    _freedom: float | pd.Series | None = None

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix.

        If the result was made from standard errors alone, it is NaN off the diagonal.
        """
        names = self.params.index
        if self._cov is not None:
            return pd.DataFrame(self._cov, names, names, copy=True)
        variances = self.std_errors.reindex(names).to_numpy(float) ** 2
        return pd.DataFrame(np.where(np.eye(len(names)), variances, np.nan), names, names)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, with columns ``low`` and ``high``.

        They use Student's t where the estimator has degrees of freedom, as with clusters.
        """
        return wald(self.params, self.std_errors, level, self._freedom)

    def wald_test(self, hypothesis: str | Iterable[str]) -> pd.Series:
        """Test linear equations in the parameters, all at once.

        Parameters
        ----------
        hypothesis : str or list of str
            Such as "a = b", "a = b = 0" or "a + 2*b = 1, c = 0". A side that is left out is zero.
            Names are written as in ``params``; one that is a number goes in backticks.

        Returns
        -------
        Series
            The ``statistic`` W, its ``df``, ``df_denom`` and the ``p_value``.

        Notes
        -----
        For Rθ = q, W = (Rθ̂ - q)'(RVR')⁻¹(Rθ̂ - q) is χ²(df), and ``df_denom`` is infinite. Where
        intervals use Student's t, W/df is F(df, df_denom), with the fewest degrees of freedom of
        any parameter involved.

        Examples
        --------
        >>> fit = Estimate(params=pd.Series({"a": 3.0}), std_errors=pd.Series({"a": 1.0}))
        >>> fit.wald_test("a = 1").round(3).to_dict()
        {'statistic': 4.0, 'df': 1.0, 'df_denom': inf, 'p_value': 0.046}
        """
        from scipy.special import chdtrc, fdtrc

        equations = restrictions(hypothesis, list(self.params.index))
        involved = equations[:, :-1].any(axis=0)
        r = equations[:, :-1][:, involved]
        df = len(r)
        if not r.size or np.linalg.matrix_rank(r) < df:
            raise DataError(f"In {hypothesis!r} an equation has no parameter, or repeats others.")
        gap = r @ self.params.to_numpy(float)[involved] + equations[:, -1]
        covariance = self.cov_params().to_numpy()[np.ix_(involved, involved)]
        with np.errstate(all="ignore"):  # in standard errors, so that units do not matter
            size = abs(r) @ np.sqrt(covariance.diagonal())
            variance = r @ covariance @ r.T / np.outer(size, size)
        if not np.isfinite(variance).all() or np.linalg.eigvalsh(variance)[0] < 1e-14:
            raise NotIdentifiedError(
                f"{hypothesis!r} cannot be tested: the covariance of these estimates is missing or "
                "singular, as with fewer clusters than equations. See cov_params() and the notes."
            )
        statistic = (gap / size) @ np.linalg.solve(variance, gap / size)
        freedom = pd.Series(self._freedom, self.params.index, float).fillna(np.inf)[involved].min()
        p_value = chdtrc(df, statistic) if np.isinf(freedom) else fdtrc(df, freedom, statistic / df)
        return pd.Series(
            {"statistic": statistic, "df": df, "df_denom": freedom, "p_value": p_value}
        )

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: estimate, standard error and interval."""
        columns = {"estimate": self.params, "std_error": self.std_errors, **self.conf_int(level)}
        return pd.DataFrame(columns, self.params.index)

    def _shown(self) -> pd.DataFrame:
        return self.tidy().rename(columns={"low": "95% low", "high": "95% high"})

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw each estimate with its interval."""
        table = self.tidy(level)
        figure, ax = style.canvas(ax, height=1.4 + 0.35 * len(table))
        places = range(len(table))
        ax.hlines(places, table["low"], table["high"], color=style.INK)
        ax.plot(table["estimate"], places, "o", color=style.INK)
        ax.axvline(0, color=style.MUTED, linewidth=1)
        ax.set_yticks(places, [style.literal(name) for name in table.index])
        ax.set(xlabel=f"estimate and {level:.0%} interval", title=self._title)
        ax.set_ylim(len(table) - 0.5, -0.5)
        return figure


def inference(
    params: pd.Series, covariance: Any, freedom: float | pd.Series | None = None
) -> dict[str, Any]:
    """The last step of every estimator: the fields of an `Estimate`, as keywords.

    ``covariance`` is a matrix in the order and the units of ``params``. A variance that is negative
    or NaN leaves its parameter without a standard error. ``freedom`` is for Student's t: a number,
    or a Series like ``params``.
    """
    covariance = np.asarray(covariance, float).reshape(len(params), len(params))
    known = covariance.diagonal() >= 0
    covariance = np.where(np.outer(known, known), (covariance + covariance.T) / 2, np.nan)
    errors = pd.Series(np.sqrt(covariance.diagonal()), params.index)
    return {"params": params, "std_errors": errors, "_cov": covariance, "_freedom": freedom}


@dataclass(frozen=True)
class Simulation(Generic[_Data]):
    """Simulated data in the form that the estimator takes, and the truth behind them.

    It unpacks as ``data, truth = simulation``.
    """

    data: _Data
    truth: Mapping[str, Any]

    def __iter__(self) -> Any:
        return iter((self.data, self.truth))

    def __repr__(self) -> str:
        return f"Simulation of {self.data!r}\ntruth: {', '.join(self.truth)}"


def by_side(workers: pd.DataFrame, firms: pd.DataFrame) -> pd.DataFrame:
    """Workers' rows above firms' rows, indexed by side and id."""
    table = pd.concat([workers, firms], ignore_index=True)
    sides = ["worker"] * len(workers) + ["firm"] * len(firms)
    ids = pd.Index([*workers.index, *firms.index], dtype=object, tupleize_cols=False)
    return table.set_axis(pd.MultiIndex.from_arrays([sides, ids], names=["side", "id"]))
