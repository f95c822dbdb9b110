"""Write lessons/example-jobs.csv: simulated careers, saved as a European spreadsheet would."""

from pathlib import Path

import numpy as np
import pandas as pd

import bikit as bk

rng = np.random.default_rng(0)
network = bk.network.simulate.economy(1_500, 250, density=0.12, n_periods=5, n_markets=3)
rows = bk.akm.simulate.wages(network).data.frame
age = rng.integers(20, 58, 1_500)[rows["worker"]] + rows["period"]
log_wage = 7.7 + rows["wage"] + 0.02 * rows["period"] - 0.05 * ((age - 45) / 10) ** 2
pay = np.exp(log_wage).map("{:,.2f}".format).str.translate(str.maketrans(",.", ".,"))
table = pd.DataFrame(
    {
        "Person": rows["worker"].map("{:05d}".format),
        "Employer ": rows["firm"].map("F{:03d}".format).mask(rng.random(len(rows)) < 0.01, "NA"),
        "Year": 2015 + rows["period"],
        "Age": age,
        "Monthly pay": pay.mask(rng.random(len(rows)) < 0.005, "."),
    }
)
text = "Simulated payroll extract\n\n" + table.to_csv(sep=";", index=False, lineterminator="\n")
(Path(__file__).parents[1] / "lessons" / "example-jobs.csv").write_bytes(text.encode())
