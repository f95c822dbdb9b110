"""One timed run, from a DataFrame to the answer: python contestants.py NAME PANEL.npz

It imports only the package that it times, so it runs in any peer's environment. Each function
does its imports and returns the work to time.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

CONTROLS = [f"x{k}" for k in range(20)]


def ours(task):
    import bikit as bk

    _ = bk.akm, bk.tukey, bk.identify
    return lambda frame: task(bk, bk.Panel(frame, outcome="wage", time="period"))


def decompose(method, seed=0, controls=()):
    def task(bk, panel):
        result = bk.akm.decompose(panel, controls, method=method, seed=seed)
        error = result.simulation_errors["var_firm"]
        return {"var_firm": result.params["var_firm"], "own_error": error, "route": result.method}

    return ours(task)


def question(task):
    """What follows the decomposition, with the firms in 100 groups and the workers in two."""

    def run(bk, panel):
        frame = panel.frame.assign(group=panel.frame["firm"] % 100, sex=panel.frame["worker"] % 2)
        task(bk.akm, bk.Panel(frame, outcome="wage", time="period"))
        return {}

    return ours(run)


def cycles(bk, panel):
    """The instruments are arbitrary, since they do not affect the time."""
    traits = (pd.Series(np.sin(ids), ids) for ids in (panel.workers, panel.firms))
    return {"cycles": bk.tukey.estimate(panel, *traits).n_cycles}


def pytwoway():
    import bipartitepandas as bpd
    import pytwoway as tw

    def run(frame):
        rows = bpd.BipartiteDataFrame(
            i=frame["worker"], j=frame["firm"], y=frame["wage"], t=frame["period"]
        )
        cleaning = {"connectedness": "leave_out_match", "collapse_at_connectedness_measure": True}
        rows = rows.clean(
            bpd.clean_params(cleaning | {"drop_single_stayers": True, "verbose": False})
        )
        start = time.process_time()
        estimator = tw.FEEstimator(
            rows, tw.fe_params({"he": True, "verbose": False, "progress_bars": False})
        )
        estimator.fit(np.random.default_rng(0))
        return {
            "var_firm": estimator.res["var(psi)_he"],
            "cpu_after_cleaning": time.process_time() - start,
        }

    return run


def hdfe_stream():
    import polars
    from hdfe_stream import leave_out_kss

    def run(frame):
        with tempfile.TemporaryDirectory() as scratch:
            found = leave_out_kss(
                "wage ~ 1 | worker + firm", polars.from_pandas(frame), scratch, verbose=False
            )
        return {"var_firm": found.leave_out["var(psi)"]}

    return run


def within():
    from within import solve

    def run(frame):
        codes = np.array([pd.factorize(frame[side])[0] for side in ("worker", "firm")], np.uint32)
        return {"residuals": solve(codes.T, frame["wage"].to_numpy()).demeaned}

    return run


def distinct_pairs():
    """A yardstick for growth: what ten times the rows cost on this machine, in plain pandas."""
    return lambda frame: {"rows": len(frame.drop_duplicates(["worker", "firm"]))}


CONTESTANTS = {
    "exact": partial(decompose, "exact"),
    "20 controls": partial(decompose, "exact", controls=CONTROLS),
    "sketch": partial(decompose, "sketch"),
    "auto": partial(decompose, "auto"),
    "workers": partial(question, lambda akm, panel: akm.decompose(panel, leave_out="worker")),
    "between": partial(question, lambda akm, panel: akm.decompose(panel, between="group")),
    "effects": partial(question, lambda akm, panel: akm.decompose(panel).effects()),
    "compare": partial(question, lambda akm, panel: akm.compare(panel, "sex")),
    "pytwoway": pytwoway,
    "hdfe-stream": hdfe_stream,
    "fit": partial(ours, lambda bk, panel: {"residuals": bk.akm.fit(panel).residuals}),
    "within-py": within,
    "identify": partial(ours, lambda bk, panel: {"models": len(bk.identify(panel).tidy())}),
    "drop_duplicates": distinct_pairs,
    "leave-out set": partial(ours, lambda bk, panel: {"rows": panel.leave_out_connected().n_obs}),
    "tukey": partial(ours, cycles),
}


def peak_megabytes():
    """Linux only. Unlike getrusage, this does not count the parent's memory before the fork."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


if __name__ == "__main__":
    name, path, *seed = sys.argv[1:]
    work, stored = CONTESTANTS[name](*map(int, seed)), np.load(path)
    frame = pd.DataFrame({key: stored[key] for key in ("worker", "firm", "period", "wage")})
    if name == "20 controls":
        frame[CONTROLS] = np.random.default_rng(0).normal(size=(len(CONTROLS), len(frame))).T
    cpu, wall = time.process_time(), time.perf_counter()
    answer = work(frame)
    cost = {
        "cpu": time.process_time() - cpu,
        "wall": time.perf_counter() - wall,
        "MB": peak_megabytes(),
    }
    if "residuals" in answer:
        answer = {"error": float(abs(answer["residuals"] - stored["residuals"]).max())}
    print(json.dumps(cost | answer))
