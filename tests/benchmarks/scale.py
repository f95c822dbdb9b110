"""bikit beside its peers from PyPI, each in an environment of its own and on one thread."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
import pandas as pd
from contestants import CONTESTANTS

import bikit as bk

PANELS = {
    "tenth": {"n_workers": 75_000, "n_firms": 7_400},
    "base": {"n_workers": 750_000, "n_firms": 74_000},
    "tenfold": {"n_workers": 7_500_000, "n_firms": 740_000},
    "badly-connected": {"n_workers": 100_000, "n_firms": 10_000, "n_periods": 10}
    | {"density": 0.04, "n_markets": 500, "local": 0.98},
}
QUESTIONS = ("workers", "between", "effects", "compare")
TOO_LONG = {"tenfold": ("exact", "20 controls", "pytwoway", "hdfe-stream", *QUESTIONS)}
REPEATS = 3
PEERS = {
    "pytwoway": "pytwoway==0.3.21 bipartitepandas==1.1.10 numpy==1.26.4 pandas==2.0.3 "
    "scipy==1.13.1 pyamg==5.3.0",
    "hdfe-stream": "hdfe-stream[formula]==0.5.1 pandas pyarrow",
    "within-py": "within-py==0.4.0 pandas",
}
LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "RAYON_NUM", "NUMBA_NUM", "POLARS_MAX")
ONE_THREAD = {f"{library}_THREADS": "1" for library in LIBRARIES} | {"TQDM_DISABLE": "1"}


def python_of(name, folder):
    if name not in PEERS:
        return sys.executable
    python = folder / name / "bin" / "python"
    if not python.exists():
        venv.create(folder / name, with_pip=True)
        subprocess.check_call([python, "-m", "pip", "install", "-q", *PEERS[name].split()])
    return python


def write_panels(name, folder):
    """The whole panel, and its largest component with the residuals of a tight solve."""
    paths = folder / f"{name}.npz", folder / f"{name}-connected.npz"
    if not paths[1].exists():
        network = bk.network.simulate.economy(**{"density": 0.2667, "n_markets": 50} | PANELS[name])
        panel = bk.akm.simulate.wages(network).data
        np.savez(paths[0], **panel.frame[["worker", "firm", "period", "wage"]])
        fit = bk.akm.fit(panel)
        again = fit.panel.frame.assign(wage=fit.residuals)  # a second pass removes what is left
        residuals = bk.akm.fit(bk.Panel(again, outcome="wage")).residuals
        np.savez(
            paths[1], **fit.panel.frame[["worker", "firm", "period", "wage"]], residuals=residuals
        )
    return paths


def run(name, paths, given, *seed):
    script, path = (
        Path(__file__).resolve().with_name("contestants.py"),
        paths[name in ("fit", "within-py")],
    )
    command = [python_of(name, given.folder), script, name, path, *map(str, seed)]
    try:
        done = subprocess.run(
            command,
            cwd=given.folder,  # some peers write logs where they run
            env=os.environ | ONE_THREAD,
            capture_output=True,
            text=True,
            timeout=given.patience,
        )
    except subprocess.TimeoutExpired:
        return {"failed": f"stopped after {given.patience} s"}
    if done.returncode:
        return {"failed": (done.stderr.strip().splitlines() or ["killed"])[-1][:90]}
    return json.loads(done.stdout.splitlines()[-1])


def timed(names, paths, given):
    """Short runs are noisy, so they are repeated, in turns, so that all meet the same noise."""
    runs = {name: [run(name, paths, given)] for name in names}
    short = [name for name in names if runs[name][0].get("cpu", np.inf) < 5]
    for name in short * (REPEATS - 1):
        runs[name].append(run(name, paths, given))
    return {
        name: sorted(own, key=lambda found: found.get("cpu", 0))[len(own) // 2]
        for name, own in runs.items()
    }


def compare(panel, given):
    paths = write_panels(panel, given.folder)
    names = given.only or [n for n in CONTESTANTS if n not in TOO_LONG.get(panel, ())]
    rows = timed(names, paths, given)
    if "sketch" in rows and given.seeds > 1:
        others = [run("sketch", paths, given, seed)["var_firm"] for seed in range(1, given.seeds)]
        values = [rows["sketch"]["var_firm"], *others]
        rows["sketch"]["relative_sd"] = np.std(values, ddof=1) / np.mean(values)
    if exact := rows.get("exact", {}).get("var_firm"):
        for row in rows.values():
            if "var_firm" in row:
                row["error"] = row["var_firm"] / exact - 1
    table = pd.DataFrame(rows.values(), list(rows))
    print(f"\n{panel}\n{table.to_string(na_rep='', float_format='{:.4g}'.format)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add, scratch = parser.add_argument, Path(tempfile.gettempdir()) / "bikit-benchmarks"
    add("--panels", nargs="+", choices=PANELS, default=list(PANELS))
    add("--only", nargs="+", choices=CONTESTANTS)
    add("--seeds", type=int, default=1, help="for the sketch's standard deviation")
    add("--patience", type=int, default=900, help="seconds before a run is stopped")
    add("--folder", type=Path, default=scratch, help="keeps the panels and the peers' environments")
    given = parser.parse_args()
    given.folder = given.folder.resolve()
    given.folder.mkdir(parents=True, exist_ok=True)
    for panel in given.panels:
        compare(panel, given)
