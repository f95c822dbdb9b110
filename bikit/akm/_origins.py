"""The dual wage ladder: hiring wages by destination and origin (Kline 2024, section 6)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, blocks, checks, listed, progress, seeds
from bikit._linear import (
    blocks_of,
    build_design,
    complete,
    pivots,
    redundancy_notes,
    require_rank,
    spread,
)
from bikit.akm import _components, _leverage, _notes, plots
from bikit.akm._three_way import ThreeWay, identified_rows
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Result, printed
from bikit.tables import encode, get_column, position_of

UNEMPLOYMENT = "unemployment"
_ROWS = pd.Index(["var_destination", "var_origin", "cov", "corr"], name="component")
_AUTO_EFFECTS, _MAX_EFFECTS = 5_000, 15_000
_DRAWS, _AT_ONCE = 200, 10

Sample = tuple[np.ndarray, np.ndarray, np.ndarray]  # places in θ of two effects, and weights


class HiringOrigins(Result):
    """Destination and origin effects, and their variance components.

    Attributes
    ----------
    destination_effects, origin_effects : Series
        ψ has mean zero over hires. λ is zero for unemployment or, without it, on average.
    components : DataFrame
        Over hires: rows ``var_destination``, ``var_origin``, ``cov`` and ``corr``; columns
        ``plug_in`` and ``leave_out``.
    firm_components : DataFrame
        The same for a firm's own ψ and λ, over the firms that have both, weighted by hires.
    bounds : Series
        `auction_bounds` at the ``leave_out`` column of ``firm_components``.
    coefficients : Series
        Of the controls.
    panel : Panel
        The hires that were used.
    """

    destination_effects: pd.Series
    origin_effects: pd.Series
    components: pd.DataFrame
    firm_components: pd.DataFrame
    bounds: pd.Series
    coefficients: pd.Series
    panel: Panel

    _title = "Hiring wages: destination and origin effects"

    @property
    def params(self) -> pd.Series:
        return self.components["leave_out"]

    def tidy(self) -> pd.DataFrame:
        """The components over hires, above those over firms."""
        return pd.concat({"hires": self.components, "firms": self.firm_components}, names=["over"])

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw each firm's origin effect against its destination effect."""
        return plots.draw_ladders(self.destination_effects, self.origin_effects, ax)


def auction_bounds(var_destination: float, var_origin: float, cov: float) -> pd.Series:
    """What the sequential auction model implies, given the moments of ψ and λ across firms.

    Returns
    -------
    Series
        The lower bound (11) on workers' ``bargaining_power``, and the lower bound on the
        ``correlation`` of ψ and λ. The second holds only if bargaining power exceeds one half, and
        is missing unless the first shows that. Both are missing for impossible moments.

    Examples
    --------
    >>> auction_bounds(0.26**2, 0.07**2, 0.25 * 0.26 * 0.07).round(2).to_dict()
    {'bargaining_power': 0.88, 'correlation': 0.84}
    """
    total, power, correlation = var_destination + var_origin + 2 * cov, np.nan, np.nan
    if min(var_destination, var_origin) >= 0 and total > 0:
        power = 0.5 + (var_destination - var_origin) / (2 * total)
        if power > 0.5:
            correlation = np.sqrt(var_destination / total) * (1 - 0.3 * np.sqrt(var_origin / total))
    return pd.Series({"bargaining_power": power, "correlation": correlation}, name="at_least")


def hiring_origins(
    panel: Panel,
    origin: Hashable,
    controls: Names = (),
    *,
    unemployment: Hashable | None = None,
    method: str = "auto",
    seed: seeds.Seed = 0,
) -> HiringOrigins:
    """Fit the hiring wage α + ψ[destination] + λ[origin] + x'δ + ε, Kline's equation (10).

    The sample is the largest set of hires found on which both sets of effects are identified, and
    stay so when any one hire is left out. Errors must be independent across hires.

    Parameters
    ----------
    panel : Panel
        One row a hire. Its firm is the destination.
    origin : column name
        The firm from which the worker was poached, under the same ids as the destinations.
    controls : list of column names
    unemployment : id, optional
        The origin that marks a hire from unemployment. Rows with a missing origin are then
        dropped. By default a missing origin is that mark, and is reported as "unemployment".
    method : {"auto", "exact", "sketch"}
        "auto" is exact up to 5,000 effects. The sketch takes 200 draws.
    seed : int or Generator
        For the sketch.
    """
    checks.choice("method", method, ["auto", "exact", "sketch"])
    controls = listed(controls)
    sample = complete(matches_of(panel), controls)
    sample = complete(sample, [] if unemployment is None else [origin], "origin")
    source, names, unemployment = _origins(sample, origin, unemployment)
    codes = np.array([sample.worker, sample.firm, source])
    order = np.lexsort((sample.y, *codes[::-1]))  # random draws must not follow row order
    rows = order[identified_rows(codes[:, order])]
    if not len(rows) or min(len(np.unique(c)) for c in codes[1:, rows]) < 2:
        raise NotIdentifiedError(
            "No set of hires identifies both destination and origin effects with a row to spare. "
            "That takes workers with several hires, and firms that both hire and lose several."
        )
    y, w = sample.y[rows], sample.w[rows]
    model = ThreeWay(codes[:, rows], w)
    y, coefficients, notes = _net_of(model, sample.frame.iloc[rows], controls, y)
    theta, residual = (x[:, 0] for x in model.fit(y[:, None]))
    firms, sources = sample.firms[np.unique(codes[1, rows])], names[np.unique(source[rows])]
    as_origin = sources.get_indexer(firms)
    both = np.flatnonzero((as_origin >= 0) & np.array([j != unemployment for j in firms]))
    samples = [
        (model.destination, model.origin, w),
        (both, len(firms) + as_origin[both], np.bincount(model.destination, w)[both]),
    ][: 1 + (len(both) > 1)]

    if method == "auto":
        method = "exact" if len(theta) <= _AUTO_EFFECTS else "sketch"
    products = w**2 * (y - np.average(y, weights=w)) * residual
    if method == "exact":
        biases = _exact_bias(model, products, samples)
    else:
        biases = _sketched_bias(model, products, samples, seeds.generator(seed, "sketch"))
    plug_ins = (_moments(theta[:, None], theta[:, None], sample) for sample in samples)
    tables = [_table(p, p - bias) for p, bias in zip(plug_ins, biases, strict=True)]
    tables += [tables[0] * np.nan] * (2 - len(tables))
    bounds = auction_bounds(*tables[1]["leave_out"].iloc[:3])

    psi, lam = np.split(theta, [len(firms)])
    jobless = unemployment in sources
    zero = (
        lam[sources.get_loc(unemployment)]
        if jobless
        else np.average(theta[model.origin], weights=w)
    )
    used = sample.subset(np.isin(np.arange(sample.n_obs), rows), "outside the identified set")
    n_jobless = (model.origin == len(firms) + sources.get_loc(unemployment)).sum() if jobless else 0
    facts = {
        "origins": f"{len(sources):,}; {n_jobless:,} hires are from unemployment",
        "method": method,
    }
    facts["the auction model needs"] = (
        ", ".join(
            f"{name.replace('_', ' ')} ≥ {printed(value)}"
            for name, value in bounds.dropna().items()
        )
        or "no bound is available"
    )
    if len(both) < 2:
        notes.append("Too few ids are both destinations and origins. Are they spelt alike in both?")
    if (pd.concat(tables).loc[_ROWS[:2], "leave_out"] < -1e-14).any():
        notes.append(
            "A corrected variance is negative. It is reported as it is, with no correlation."
        )
    elif len(both) > 1:
        notes += _components.missing_correlations(pd.concat(tables))
    return HiringOrigins(
        destination_effects=pd.Series(
            psi - np.average(psi[model.destination], weights=w), firms, name="destination_effect"
        ),
        origin_effects=pd.Series(lam - zero, sources, name="origin_effect"),
        components=tables[0],
        firm_components=tables[1],
        bounds=bounds,
        coefficients=coefficients,
        panel=panel_of(used),
        diagnostics=used.facts | facts,
        notes=(*used.notes, *notes),
    )


def _origins(
    sample: Matches, origin: Hashable, unemployment: Hashable | None
) -> tuple[np.ndarray, pd.Index, Hashable]:
    codes, names = encode(get_column(sample.frame, origin, "origin"))
    if unemployment is not None:
        position_of(names, unemployment, "origin")
    elif (codes < 0).any():
        if UNEMPLOYMENT in names:
            raise DataError(
                f"The column {origin!r} has both missing values and the id {UNEMPLOYMENT!r}. "
                "Say with unemployment= which id marks a hire from unemployment."
            )
        codes = np.where(codes < 0, len(names), codes)
        as_firm = sample.firms.get_indexer(names)  # missing values turn whole numbers into floats
        spelt = [
            sample.firms[j] if j >= 0 else name for j, name in zip(as_firm, names, strict=True)
        ]
        names = pd.Index([*spelt, UNEMPLOYMENT], dtype=object, name=origin, tupleize_cols=False)
    return codes, names, UNEMPLOYMENT if unemployment is None else unemployment


def _net_of(
    model: ThreeWay, frame: pd.DataFrame, controls: list, y: np.ndarray
) -> tuple[np.ndarray, pd.Series, list[str]]:
    """The outcome less the controls, their coefficients, and notes on them."""
    x, names, _ = build_design(frame, controls)
    if not names:
        return y, pd.Series(dtype=float), []
    weighted = x.T @ sparse.diags(model.weight)
    gram, moved = np.empty((len(names),) * 2), np.empty((model.normal.shape[0], len(names)))
    for block in blocks(len(names), _AT_ONCE):
        moved[:, block], residuals = model.fit(x[:, block].toarray())
        gram[:, block] = weighted @ residuals
    scale = spread(x, model.weight)
    kept = pivots(gram, scale) > 0
    entries = np.array([str(b.entry) for b in blocks_of(frame, controls) for _ in b.names])
    if set(entries) - set(entries[kept]):
        require_rank(gram, scale, names, "the effects")
    gram, (theta, residual) = gram[np.ix_(kept, kept)], model.fit(y[:, None])
    delta = np.linalg.solve(gram, (weighted @ residual)[kept, 0])

    moved, hires = moved[:, kept], (model.destination, model.origin, model.weight)
    free = len(y) - model.worker.max() - len(theta) + 1 - kept.sum()
    sigma2 = (model.weight @ residual[:, 0] ** 2 - delta @ gram @ delta) / max(free, 1)
    noise, theta = (
        sigma2 * _moments(moved @ np.linalg.inv(gram), moved, hires),
        theta - moved @ delta[:, None],
    )
    notes = redundancy_notes([names[k] for k in np.flatnonzero(~kept)])
    notes += _notes.on_noise_left(noise[:2] / _moments(theta, theta, hires)[:2].clip(1e-300))
    return y - x[:, kept] @ delta, pd.Series(delta, [names[k] for k in np.flatnonzero(kept)]), notes


def _moments(one: np.ndarray, other: np.ndarray, sample: Sample) -> np.ndarray:
    """The two variances and the covariance between two sets of θ, summed over their columns."""
    share = sample[2] / sample[2].sum()
    a, b, c, d = (x[at] - share @ x[at] for x in (one, other) for at in sample[:2])
    return np.array([(share @ x).sum() for x in (a * c, b * d, (a * d + b * c) / 2)])


def _table(plug_in: np.ndarray, leave_out: np.ndarray) -> pd.DataFrame:
    columns = {"plug_in": plug_in, "leave_out": leave_out}
    return pd.DataFrame({k: [*m, _components.correlation(*m)] for k, m in columns.items()}, _ROWS)


def _exact_bias(model: ThreeWay, products: np.ndarray, samples: list[Sample]) -> list[np.ndarray]:
    n = model.normal.shape[0]
    if n > _MAX_EFFECTS:
        raise DataError(
            f"{n:,} effects are past the limit of {_MAX_EFFECTS:,}. Use method='sketch'."
        )
    inverse = model.inverse()
    omega = sparse.diags(products / (1 - model.leverage(inverse)))
    # θ's covariance is half @ inverse. That product would take longer than all the rest.
    middle, half = (model.design.T @ omega @ model.design).tocsr(), np.empty((n, n))
    for some in blocks(n, 32):  # a few columns stay in the cache
        half[some] = (middle @ inverse[some].T).T

    def bias(one: np.ndarray, other: np.ndarray, share: np.ndarray) -> float:
        pairs = sparse.csr_matrix((share, (one, other)), (n, n))
        of_means = np.bincount(one, share, n) @ half @ (inverse @ np.bincount(other, share, n))
        return sum(np.vdot(half[some], pairs[some] @ inverse) for some in blocks(n, 256)) - of_means

    return [
        np.array(
            [bias(*two, weight / weight.sum()) for two in ((psi, psi), (lam, lam), (psi, lam))]
        )
        for psi, lam, weight in samples
    ]


def _sketched_bias(
    model: ThreeWay, products: np.ndarray, samples: list[Sample], rng: np.random.Generator
) -> list[np.ndarray]:
    root, shape = np.sqrt(model.weight)[:, None], (len(products), _AT_ONCE)
    sums, found = np.zeros((5, len(products))), np.zeros((len(samples), 3))
    for _ in progress.steps(range(_DRAWS // _AT_ONCE), "batch", _DRAWS // _AT_ONCE):
        q = rng.choice([-1.0, 1.0], shape)
        sums += _leverage.sketch_sums(q.T, q.T - (root * model.fit(q / root, 1e-6)[1]).T)
    omega = (products * _leverage.sketched(sums, _DRAWS).inflation(slice(None)))[:, None]
    for _ in progress.steps(range(_DRAWS // _AT_ONCE), "batch", _DRAWS // _AT_ONCE):
        errors = np.sqrt(abs(omega)) * rng.choice([-1.0, 1.0], shape)
        one, other = (
            model.solve(model.design.T @ x, 1e-6) for x in (errors, np.sign(omega) * errors)
        )
        found += [_moments(one, other, sample) for sample in samples]
    return list(found / _DRAWS)
