"""The leave-out correction: Kline's (2024) equations (5) and (7), for any forms."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bikit._leave_out._cross_fit import CrossFit, cross_fit
from bikit._leave_out._exact import Exact
from bikit._leave_out._forms import Form, three
from bikit._leave_out._noise import Noise
from bikit._leave_out._sketch import Sketch
from bikit._leave_out._units import Units
from bikit._linear import Regression

Forms = Mapping[Hashable, Form]


class Bias(NamedTuple):
    """What one noise adds to the plug-in estimates of one form."""

    effects: np.ndarray  # to its two variances and its covariance
    fitted: float  # to the variance of the fitted values
    with_controls: np.ndarray  # to the covariance of Xβ with each of its effects


class Moments(NamedTuple):
    """A form's two variances and its covariance, under each treatment of the noise."""

    plug_in: np.ndarray
    homoskedastic: np.ndarray
    leave_out: np.ndarray


class Corrected(NamedTuple):
    """The answer of `leave_out`, and what it rests on."""

    moments: dict[Hashable, Moments]
    biases: dict[Hashable, list[Bias]]  # under equal noise and under the measured one
    forms: Forms
    design: Regression
    units: Units
    trace: Exact | Sketch
    measured: CrossFit


def leave_out(design: Regression, units: Units, forms: Forms, trace: Exact | Sketch) -> Corrected:
    """θ̂ = φ̂'Qφ̂ - tr(QV̂), for each form Q in the effects φ.

    V̂ is the sandwich S⁻¹(Σ X'Ω̂X)S⁻¹ over the units. The leave-out estimate takes Ω̂ = yê', and the
    homoskedastic one σ̂²I.
    """
    measured = cross_fit(design, units, trace.leverages(units))  # Ω̂ = yê'
    equal = Noise.unit(design.dummies, design.controls)
    traces = bias(design, trace, list(forms.values()), [equal, measured.noise])  # with V̂ of (7)
    biases = dict(zip(forms, traces, strict=True))

    moments = {}
    for name, form in forms.items():
        plug_in = three(form(design.effects))
        if_equal, as_measured = biases[name]
        moments[name] = Moments(
            plug_in=plug_in,
            homoskedastic=plug_in - design.sigma2 * if_equal.effects,
            leave_out=plug_in - as_measured.effects,  # equation (5)
        )
    return Corrected(moments, biases, forms, design, units, trace, measured)


def bias(
    design: Regression, trace: Exact | Sketch, forms: Sequence[Form], noises: Sequence[Noise]
) -> list[list[Bias]]:
    """tr(QV) for each form, and in it for each noise.

    Errors move the effects through the network, which the trace measures. They also move the
    controls' coefficients c, and so the effects by -Γc. That part takes a solve for each control:

        V = S⁻¹Z'ΩZS⁻¹ + Γ V[c] Γ' - 2 S⁻¹Z' Cov[Wε, c] Γ'.

    The three terms are ``network``, ``squares`` and ``crossed``.
    """
    if not forms:
        return []
    network = trace(forms, noises)
    squares, crossed = np.zeros((2, *network.shape))
    of_controls = np.zeros(len(noises))
    if (controls := design.controls) is not None:
        dummies = design.dummies
        for c in controls.unit_columns():
            gamma = controls.effects(c)
            for k, noise in enumerate(noises):
                if noise.of_controls is not None:
                    moved = controls.effects(noise.of_controls @ c)
                    squares[:, k] += [form(gamma, moved) for form in forms]
                    of_controls[k] += np.vdot(c, noise.of_controls @ c) / dummies.weight.sum()
                if noise.crossed is not None:
                    reached = dummies.solve(dummies.z.T @ noise.crossed_times(design, c))
                    crossed[:, k] += [form(gamma, reached) for form in forms]
    effects = three(network + squares - crossed)
    fitted = network.sum(axis=(2, 3)) + of_controls
    with_controls = (crossed / 2 - squares).sum(axis=2)
    return [list(map(Bias, *parts)) for parts in zip(effects, fitted, with_controls, strict=True)]
