"""What a release offers, as plain data. Its output is tests/released/COMMIT/offered.json."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from functools import cache

import numpy as np
from course import LESSONS
from markets import careers

import bikit as bk
from bikit import akm, assortative, cli, differencing, identification, transport, tukey
from bikit.network.simulate import economy, erdos_renyi, mobility

MODULES = ["bikit.cli", "bikit.errors", "bikit.panel", "bikit.results"]
TRAITS = "w", ["xc", "xm"], ["yc", "ym"]


@cache
def wages():
    return akm.simulate.wages(economy(1200, 80, 0.3, n_periods=4, n_markets=2)).data


def cycles():
    return tukey.simulate.outcomes(erdos_renyi(60, 30, 0.3), beta=0.3).data


def binary():
    return differencing.simulate.logit(mobility(600, 8, 0.5, n_periods=3)).data


def jobs(seed=0):
    return transport.simulate.market(1500, seed=seed).data


def schools():
    return assortative.simulate.market(150, alpha=(1, 0.5)).data


def noiseless(model):
    return identification.simulate.outcomes(erdos_renyi(8, 4, 0.9), model).data


def partial_effect():
    frame = differencing.simulate.logit(mobility(800, 8, 0.5)).data.frame
    panel = bk.Panel(frame.assign(x=frame["x"] > 0), outcome="y", time="period")
    return differencing.partial_effect(panel, "x")


CALLS = {
    "identify": lambda: bk.identify(wages()),
    "recover": lambda: identification.recover(noiseless("blm"), "blm"),
    "rank_bounds": lambda: identification.rank_bounds(noiseless("seriation")),
    "diameters": lambda: bk.network.diameters(cycles()),
    "cut_vertices": lambda: bk.network.cut_vertices(cycles()),
    "snowball": lambda: bk.network.snowball(cycles(), 0),
    "tukey": lambda: tukey.estimate(cycles(), "worker_signal", "firm_signal"),
    "tukey, disjoint": lambda: tukey.estimate(cycles(), "worker_signal", "firm_signal", "disjoint"),
    "tukey, held out": lambda: tukey.estimate(cycles(), labels="held_out", splits=1),
    "productivities": lambda: tukey.productivities(cycles(), 0.3),
    "fit": lambda: akm.fit(careers(0), ["x", "kind"]),
    "firm_variances": lambda: akm.fit(careers(0)).firm_variances(),
    "decompose": lambda: akm.decompose(wages(), standard_errors=True),
    "decompose, weighted": lambda: akm.decompose(careers(0), leave_out="observation"),
    "decompose, by": lambda: akm.decompose(wages(), by="market").subgroups,
    "decompose, sketch": lambda: akm.decompose(wages(), method="sketch", draws=40),
    "decompose, peer": lambda: akm.decompose(careers(1), ["x"], convention="LeaveOutTwoWay"),
    "decompose, controls": lambda: akm.decompose(careers(2, 300, 20), ["x", "kind"]),
    "decompose, controls by row": lambda: akm.decompose(
        careers(2, 300, 20), ["x", "kind"], "observation"
    ),
    "decompose, controls by": lambda: (
        akm.decompose(careers(3, 300, 20), ["x"], by="kind").subgroups
    ),
    "decompose, maximal": lambda: akm.decompose(careers(4, 80, 25), sample="maximal"),
    "decompose, impute": lambda: akm.decompose(wages(), stayers="impute"),
    "bounds, controls": lambda: akm.bounds(careers(4, 80, 25), ["x"]),
    "project, workers": lambda: akm.project(careers(2, 300, 20), ["x"], effects="worker"),
    "fit, clustered": lambda: akm.fit(careers(2, 300, 40), ["x"], cluster=["worker", "firm"]),
    "bounds": lambda: akm.bounds(akm.simulate.wages(economy(400, 100)).data),
    "project": lambda: akm.project(wages(), ["size"]),
    "edge_effects": lambda: akm.edge_effects(careers(0), ["x"]),
    "event_study": lambda: akm.event_study(wages()),
    "split_sample": lambda: akm.split_sample(wages(), n_splits=2),
    "thinning": lambda: akm.thinning(wages(), shares=[0.5, 1], draws=1),
    "grouped, mixture": lambda: akm.grouped(wages(), 3, n_types=2),
    "grouped, cre": lambda: akm.grouped(wages(), 3, "cre"),
    "hiring_origins": lambda: akm.hiring_origins(akm.simulate.auctions(600, 20).data, "came_from"),
    "linear": lambda: differencing.linear(careers(0), ["x"]),
    "network_logit": lambda: differencing.network_logit(binary(), ["x"]),
    "conditional_logit": lambda: differencing.conditional_logit(binary(), ["x"], robust=True),
    "fixed_effects_logit": lambda: differencing.fixed_effects_logit(binary(), ["x"]),
    "partial_effect": partial_effect,
    "tetrad_logit": lambda: differencing.tetrad_logit(
        differencing.simulate.dyads(40, 0.2).data, covariates=["distance"]
    ),
    "assortative": lambda: assortative.estimate(schools(), "firm", ["x1", "x2"], ["z1"]),
    "assortative, simulated": lambda: assortative.estimate(
        schools(), "firm", ["x1", "x2"], ["z1"], method="simulated"
    ),
    "ratios": lambda: assortative.ratios(schools(), ["x1", "x2"], ["z1"], "firm"),
    "transport": lambda: transport.estimate(jobs(), *TRAITS),
    "transport, sml": lambda: transport.estimate(jobs(), *TRAITS, "sml", 2, False),
    "gaussian_ml": lambda: transport.gaussian_ml(jobs(), *TRAITS),
    "wage_change": lambda: transport.wage_change(
        *(transport.estimate(jobs(seed), *TRAITS) for seed in (0, 1)), market_size=200
    ),
    "slider": lambda: bk.classroom.Slider([1, 2]),
    "explore": lambda: bk.classroom.explore(lambda x: bk.style.figure()[0], x=[1, 2]),
}


def parameters(function):
    """Each as [name, kind, default], where the default is null if there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(kind):
    """The methods, properties and fields that bikit gives a class."""
    found = dict.fromkeys(getattr(kind, "_fields", ()))
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith("bikit") else ():
            member = getattr(kind, name, None)
            found[name] = parameters(member) if name[0] != "_" and callable(member) else None
    return {name: member for name, member in sorted(found.items()) if name[0] != "_"}


def describe(thing):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if not inspect.isclass(thing):
        return {"value": repr(thing)} if isinstance(thing, str) else {}
    found = {"bases": [base.__name__ for base in thing.__mro__[1:-1]], "members": members(thing)}
    if issubclass(thing, tuple):
        found["fields"] = list(thing._fields)
    made_by_users = thing in (bk.Panel, bk.Result, bk.Estimate, bk.Simulation, bk.classroom.Slider)
    return found | ({"parameters": parameters(thing)} if made_by_users else {})


def names(module):
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found[f"{module.__name__}:{name}"] = describe(thing)
        if inspect.ismodule(thing):
            found |= names(thing)
    return found


def usage(*command):
    """The flags of a command as its help shows them, each with its choices."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main([*command, "--help"])
    synopsis = " ".join(text.getvalue().split("\n\n")[0].split())
    flags = re.findall(r"(\[|\| )?(--[\w-]+)(?: \{(.*?)\}| \[?([A-Z_]+))?", text.getvalue())
    found = {}
    for optional, flag, choices, value in flags:
        if flag in synopsis:
            about = {"required": not optional, "takes a value": bool(choices or value)}
            found.setdefault(flag, about | {"choices": choices.split(",") if choices else []})
    return found


def table_of(result):
    """The numbers of a result, by column and row."""
    table = result.tidy() if isinstance(result, bk.Result) else result
    if not hasattr(table, "index") or callable(table.index):
        return {}
    table = table.to_frame() if table.ndim == 1 else table
    return {
        str(name): {str(row): float(x) for row, x in column.items() if np.isfinite(x)}
        for name, column in table.select_dtypes("number").items()
    }


def outcome(result):
    own = [name for name in getattr(result, "__dict__", ()) if name[0] != "_"]
    table = {name: dict(list(rows.items())[:10]) for name, rows in table_of(result).items()}
    is_ours = type(result).__module__.startswith("bikit")
    offers = dict.fromkeys(own) | members(type(result)) if is_ours else {}
    return {"members": offers, "numbers": table}


if __name__ == "__main__":
    public = names(bk)
    for module in MODULES:
        public |= names(__import__(module, fromlist=["_"]))
    commands = ["", "decompose", "identify", "lessons", "slides", "links", "book", "problems"]
    parts = {
        "names": public,
        "commands": {command: usage(*command.split()) for command in commands},
        "lessons": {path.name: None for path in LESSONS},
        "calls": {name: outcome(call()) for name, call in CALLS.items()},
    }
    sections = (
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in part.items()) + "\n}"
        for title, part in parts.items()
    )
    print("{" + ",\n".join(sections) + "}")
