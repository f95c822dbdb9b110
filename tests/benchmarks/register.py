"""A register in a Parquet folder, decomposed through one local Dask worker.

python register.py --million-rows 100 needs 9 GB of memory, and several GB in the temporary folder
for the files and the shuffle. It reads /proc, and so runs on Linux only.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from contestants import peak_megabytes
from distributed import Client
from threadpoolctl import threadpool_limits

import bikit as bk

YEARS, MOVING, MARKETS, LOCAL, ROWS_A_FILE = 10, 0.12, 50, 0.9, 1_000_000


def firm_effects(n_firms):
    return np.random.default_rng(1).normal(0, 0.155, n_firms)


def write(folder, n_workers, trend):
    """Firms lie on a line, each as long as its size, and a market is a stretch of that line."""
    rng, psi = np.random.default_rng(0), firm_effects(n_workers // 10)
    size = np.minimum(1 + rng.pareto(1.25, len(psi)), 1500)
    edges = np.cumsum(size) * MARKETS / size.sum()
    alpha, spot = rng.normal(0, 0.33, n_workers), rng.uniform(0, MARKETS, n_workers)
    for year in range(YEARS):
        moves, reach, place = rng.random((3, n_workers))
        target = np.where(reach < LOCAL, spot // 1 + place, place * MARKETS)
        spot = np.where(moves < MOVING, target, spot)
        firm = np.searchsorted(edges[:-1], spot)
        noise = 0.2 * size[firm] ** -0.15 * rng.normal(size=n_workers)
        wage = alpha + psi[firm] + trend * year + noise
        rows = pd.DataFrame({"worker": range(n_workers), "firm": firm, "year": year, "wage": wage})
        for start in range(0, n_workers, ROWS_A_FILE):
            rows[start : start + ROWS_A_FILE].to_parquet(Path(folder, f"{year}-{start}.parquet"))


class Meter:
    """Prints what each step costs the client and the worker."""

    def __init__(self, client):
        self.client, self.start, self.last = client, peak_megabytes(), np.zeros(3)
        self.read()
        print(f"the client starts at {self.start:,.0f} MB")

    def read(self):
        (worker,) = self.client.run(time.process_time).values()
        before, self.last = self.last, np.array([time.process_time(), worker, time.perf_counter()])
        return self.last - before

    def report(self, step, n_matches):
        (status,) = self.client.run(lambda: Path("/proc/self/status").read_text()).values()
        worker_peak, peak = int(status.split("VmHWM:")[1].split()[0]) / 1024, peak_megabytes()
        client, worker, wall = self.read()
        print(
            f"{step}: CPU {client:.0f} s on the client and {worker:.0f} s on the worker, wall "
            f"{wall:.0f} s; peaks so far {peak:,.0f} MB and {worker_peak:,.0f} MB; on the client "
            f"{(peak - self.start) * 2**20 / n_matches:.0f} bytes a match",
            flush=True,
        )


def measure(folder, n_firms, controls, standard_errors):
    one_worker = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "memory_limit": "3GB",
        "silence_logs": 40,
    }
    with Client(**one_worker, dashboard_address="127.0.0.1:0") as client, threadpool_limits(1):
        meter = Meter(client)
        panel = bk.Panel(folder, outcome="wage", time="year")
        meter.report("collapse", panel.n_matches)
        result = bk.akm.decompose(panel, controls, standard_errors=standard_errors)
        meter.report("decompose", panel.n_matches)
    rows = result.panel.matches().groupby("firm")["n_obs"].sum()
    truth = np.cov(firm_effects(n_firms)[rows.index], fweights=rows, ddof=0)
    print(f"{panel}\n{result}\nvar_firm {result.params['var_firm']:.6f}, truth {truth:.6f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million-rows", type=float, default=10)
    parser.add_argument("--year-effects", action="store_true")
    parser.add_argument("--standard-errors", action="store_true")
    given = parser.parse_args()
    n_workers = int(given.million_rows * 1e6 / YEARS)
    with tempfile.TemporaryDirectory() as scratch:
        # Another process writes the files, so that this one's peak memory is that of the work.
        writer = multiprocessing.get_context("spawn").Process(
            target=write, args=(scratch, n_workers, 0.02 * given.year_effects)
        )
        writer.start()
        writer.join()
        measure(scratch, n_workers // 10, ["C(year)"] * given.year_effects, given.standard_errors)
