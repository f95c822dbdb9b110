"""CPU time of the reader and of the other estimators: python methods.py [NAME ...]"""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from contestants import peak_megabytes
from threadpoolctl import threadpool_limits

import bikit as bk

sys.path.append(str(Path(__file__).parents[1]))
import optimiser


def cpu(task, *arguments, repeats=5, **options):
    """The least of several runs, since other work on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def imports():
    def child(code):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.check_call([sys.executable, "-c", code])
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    pairs = [(child("import bikit"), child("import pandas, scipy.sparse")) for _ in range(9)]
    ours, theirs = np.median(pairs, axis=0)
    print(f"import bikit {ours:.2f} s, pandas and scipy.sparse {theirs:.2f} s: {ours / theirs:.2f}")


def reader():
    frame = bk.akm.simulate.wages(bk.network.simulate.economy(1_000_000, 100_000)).data.frame
    frame = frame[["worker", "firm", "period", "wage"]]
    named = frame.assign(firm="F" + frame["firm"].astype(str), wage=frame["wage"].round(4))
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in (("numbers", frame), ("text ids", named)):
            table.to_csv(path := Path(scratch) / "jobs.csv", index=False)
            pairs = [
                [cpu(f, path, repeats=1) for f in (bk.read_table, pd.read_csv)] for _ in range(7)
            ]
            ours, theirs = np.min(pairs, axis=0)
            print(f"{name}: read_table {ours:.2f} s, pandas {theirs:.2f} s: {ours / theirs:.2f}")


def well_mixed():
    """500,000 rows among 20,000 firms with no local markets, which is past the exact inverse."""
    panel = bk.akm.simulate.wages(bk.network.simulate.mobility(250_000, 20_000, density=1)).data

    def refusal():
        with suppress(bk.DataError):
            bk.akm.fit(panel).firm_std_errors  # noqa: B018

    tasks = {
        "edge_effects": lambda: bk.akm.edge_effects(panel),
        "fit(...).plot()": lambda: bk.akm.fit(panel).plot(),
        "decompose": lambda: bk.akm.decompose(panel),
        "a refusal within 3 GB": refusal,
    }
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    for name, task in tasks.items():
        print(f"{name}: {cpu(task, repeats=1):.1f} s, peak so far {peak_megabytes():.0f} MB")


def mixture():
    for rows in (20_000, 200_000):
        panel = bk.akm.simulate.wages(
            bk.network.simulate.economy(rows // 2, rows // 100), n_groups=10
        ).data
        print(f"mixture, {rows:,} rows: {cpu(bk.akm.grouped, panel, repeats=1):.2f} s")


def tetrads():
    dyads = bk.differencing.simulate.dyads(500, density=0.02).data
    seconds = cpu(bk.differencing.tetrad_logit, dyads, covariates=["distance"], repeats=1)
    print(
        f"tetrad_logit, {dyads['link'].sum():,} links: {seconds:.1f} s, {peak_megabytes():.0f} MB"
    )


def network_logit():
    network = bk.network.simulate.economy(200_000, 20_000, density=1, n_markets=50)
    panel = bk.differencing.simulate.logit(network).data
    seconds = cpu(bk.differencing.network_logit, panel, ["x"], repeats=1)
    print(f"network_logit, {panel.n_movers:,} movers: {seconds:.1f} s, {peak_megabytes():.0f} MB")


def assortative():
    for workers in (100_000, 1_000_000):
        frame = bk.assortative.simulate.market(int(workers / 5.5)).data
        fit = partial(bk.assortative.estimate, frame, "firm", "x1", "z1")
        methods = ["quadrature", "simulated"][: 1 + (workers == 100_000)]
        times = np.min([[cpu(fit, method=m, repeats=1) for m in methods] for _ in range(7)], axis=0)
        print(
            f"{workers:,} workers:",
            *(f"{m} {t:.2f} s" for m, t in zip(methods, times, strict=True)),
        )


def sieves():
    def market(n, d):
        x, errors = np.split(np.random.default_rng(0).normal(size=(n, 2 * d + 1)), [d], axis=1)
        skills, demands = ([f"{side}{j}" for j in range(d)] for side in "xy")
        outcomes = np.column_stack([x**2 @ [0.25, 0.1, 0.15][:d] + x[:, 0], x]) + errors
        return (
            pd.DataFrame(np.hstack([outcomes, x]), columns=["w", *demands, *skills]),
            skills,
            demands,
        )

    print("skills degree method rows: bikit, SLSQP, ratio")
    for d, degree, n in [(d, k, n) for d in (2, 3) for k in (2, 3) for n in (5_000, 10_000)]:
        frame, *names = market(n, d)
        for method in ("sls", "sml", "sgls"):
            ours = cpu(bk.transport.estimate, frame, "w", *names, method, degree)
            theirs = cpu(optimiser.solve, frame, *names, method, degree, repeats=1)
            print(
                f"{d} {degree} {method:4} {n:6}: {ours:.3f} s, {theirs:.2f} s, {theirs / ours:.0f}",
                flush=True,
            )
    for n in (100_000, 1_000_000):
        frame, *names = market(n, 2)
        print(f"GLS, {n:,} rows: {cpu(bk.transport.estimate, frame, 'w', *names):.2f} s")


def growth():
    """The variable ONLY may hold a pattern for the names."""
    from growth import CASES

    print(f"{'':24}   usual  tenfold   ratio")
    for name in filter(re.compile(os.environ.get("ONLY", "")).search, CASES):
        usual = min(cpu(CASES[name](1), repeats=1) for _ in range(2))
        tenfold = cpu(CASES[name](10), repeats=1)
        print(f"{name:24} {usual:7.3f} {tenfold:8.2f} {tenfold / usual:7.1f}", flush=True)


BENCHMARKS = {
    f.__name__: f
    for f in (
        imports,
        reader,
        well_mixed,
        mixture,
        tetrads,
        network_logit,
        assortative,
        sieves,
        growth,
    )
}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

        with threadpool_limits(1):
            BENCHMARKS[sys.argv[1]]()
    else:  # a process each, so that peak memory is its own
        for name in sys.argv[1:] or BENCHMARKS:
            subprocess.check_call([sys.executable, __file__, name])
