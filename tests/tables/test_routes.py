"""One messy table gives the same panel, or the same refusal, by every route."""

import csv
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import bikit as bk

ROLES = {"outcome": "wage", "time": "year", "weights": "hours"}
DOUBT, ROUNDED = "may be an id or may mark a missing", "look rounded"
# What stands for a firm, given its number, in the rows that the fault hits; and what it leads to.
FAULTS = {
    "none": (None, "same"),
    "dot": (".", "dropped"),
    "blank": (" ", "dropped"),
    "extended": (".a", "dropped"),
    "formula": ("#REF!", "dropped"),
    "code": ("-9.0", "dropped"),
    "nan": ("nan", DOUBT),
    "NA": ("NA", DOUBT),
    "padded": (" {} ", "same"),
    "case": ("upper", "noted"),
    "scientific": ("3.10452E+14", ROUNDED),
    "zeros": ("zeros", ROUNDED),
}


def messy(seed, fault):
    """The table, and the clean one that it stands for."""
    rng, (mark, fate) = np.random.default_rng(seed), FAULTS[fault]
    names = ["Mill", "Café", "Łódź Yard", "Mine"] if seed % 2 or fault == "case" else "1234"
    clean = pd.DataFrame(
        {
            "worker": np.repeat(np.arange(101, 113), 3),
            "firm": np.array(list(names), dtype=object)[rng.integers(4, size=36)],
            "year": np.tile([2018, 2019, 2020], 12),
            "wage": np.where(rng.random(36) < 0.1, np.nan, rng.normal(3, 1, 36).round(2)),
            "hours": rng.choice([0, 20, 37.5], 36, p=[0.1, 0.4, 0.5]),
        }
    )
    hit = clean.index.isin(rng.choice(36, 4))
    table = clean.assign(wage=clean["wage"].fillna(-9))
    if fault == "zeros":
        table["worker"] = 3 * 10**15 + 10 * table["worker"]
    elif fault == "case":
        clean.loc[hit, "firm"] = table.loc[hit, "firm"] = clean["firm"][hit].str.upper()
    elif mark:
        table.loc[hit, "firm"] = [mark.format(firm) for firm in clean["firm"][hit]]
    return table, clean.assign(firm=clean["firm"].mask(hit & (fate == "dropped")))


def yearly(table, folder):
    """Files that differ in format, ending, header case, integer width and the type of the ids."""
    folder.mkdir()
    one, two, three = (part for _, part in table.groupby("year"))
    one.astype({"worker": str, "year": "int16"}).to_parquet(folder / "2018.parquet.gzip")
    two.rename(columns=str.upper).to_csv(folder / "2019.txt.gz", index=False, sep=";")
    (folder / "year=2020").mkdir()
    three.drop(columns="year").astype({"worker": float}).to_parquet(folder / "year=2020" / "a.pq")
    (folder / "_SUCCESS").touch()


def as_objects(table):
    return table.astype({"firm": object})


WRITERS = {
    "csv": lambda t, path: t.to_csv(path, index=False),
    "write.table": lambda t, path: path.write_text(
        t.set_axis(t.index.astype(str)).to_csv(
            sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
        ),
        encoding="utf-8",
    ),
    "xlsx": lambda t, path: t.to_excel(path, index=False, engine="xlsxwriter"),
    "dta": lambda t, path: t.astype({"worker": float}).to_stata(path, version=118),
    "parquet": lambda t, path: t.to_parquet(path),
    "feather": lambda t, path: t.to_feather(path),
    "xpt": lambda t, path: pyreadstat.write_xport(t, path),
    "sav": lambda t, path: pyreadstat.write_sav(t, path),
    "rds": lambda t, path: rdata.write_rds(path, as_objects(t).astype({"worker": float})),
    "folder": yearly,
}
IN_MEMORY = {
    "pandas": lambda t: t,
    "mixed": lambda t: t.assign(worker=[str(w) if k % 2 else w for k, w in enumerate(t["worker"])]),
    "categories": lambda t: t.astype({"firm": "category"}),
    "index": lambda t: t.set_index(["worker", "year"]),
    "arrow types": lambda t: pa.table(t).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": pa.table,
    "polars": polars.from_pandas,
    "dask": lambda t: dd.from_pandas(t, 3),
}


def described(make):
    try:
        panel = make()
    except bk.DataError as error:
        return re.findall(f"{DOUBT}|{ROUNDED}", str(error)) or str(error)
    matches = panel.matches().round(9)
    matches["worker"] = matches["worker"].map(int)
    matches["firm"] = matches["firm"].map(lambda firm: str(firm).strip())
    notes = re.findall("Note: .*", repr(panel))
    return sorted(matches.to_numpy().tolist()), dict(panel.dropped), notes


def assert_every_route_agrees(tmp_path_factory, fault, seed):
    folder, (table, clean) = tmp_path_factory.mktemp("routes"), messy(seed, fault)
    fate, found = FAULTS[fault][1], {}
    expected = [fate] if fate in (DOUBT, ROUNDED) else described(lambda: bk.Panel(clean, **ROLES))
    for route, write in WRITERS.items():
        write(table, path := folder / f"jobs.{route}")
        found[route] = described(lambda p=path: bk.Panel(bk.read_table(p, missing=[-9]), **ROLES))
    found["as the command line reads"] = described(
        lambda: bk.Panel(
            bk.read_table(folder / "jobs.csv", ids=["worker", "firm"], missing=["-9"]), **ROLES
        )
    )
    found["folder on Dask"] = described(lambda: bk.Panel(path, **ROLES, missing=[-9]))
    # A table in memory needs no reading, unless it has a code.
    reading = {"missing": [-9]} if fault == "code" else {}
    table = table if reading else table.assign(wage=clean["wage"])
    for route, convert in IN_MEMORY.items():
        found[route] = described(lambda c=convert: bk.Panel(c(table), **ROLES, **reading))
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("fault", ["dot", "nan", "case", "zeros"])
def test_every_route(tmp_path_factory, fault):
    assert_every_route_agrees(tmp_path_factory, fault, 0)


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_every_route_on_random_tables(tmp_path_factory, fault, seed):
    assert_every_route_agrees(tmp_path_factory, fault, seed)
