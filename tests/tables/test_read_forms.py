"""One panel, written in the ways that people save files, gives one answer."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bikit as bk

FIRMS = ["Café Müller", "Rossi, SpA", 'The "Mill"', "Åberg; Söner", "007", "7"]
ROLES = ("worker", "firm", "wage", "date")


def clean(seed):
    rng = np.random.default_rng(seed)
    ids = rng.choice(["00{}", "{}", "12345678901234567890{}"])
    frame = pd.DataFrame(
        {
            "worker": np.repeat([ids.format(k) for k in range(30)], 3),
            "firm": rng.choice(FIRMS, 90),
            "date": np.tile(pd.to_datetime(["2018-01-02", "2019-06-30", "2020-02-01"]), 30),
            "wage": rng.lognormal(7, 1, 90).round(2),
        }
    )
    return frame.assign(wage=frame["wage"].mask(frame.index % 17 == seed % 17))


def assert_same(frame, original):
    panel, expected = bk.Panel(frame, *ROLES), bk.Panel(original, *ROLES)
    assert panel.dropped == expected.dropped
    for role in ("worker", "firm", "outcome", "time"):
        ours, theirs = (p.frame[p.columns[role]].astype(str).tolist() for p in (panel, expected))
        assert ours == theirs
    ours, theirs = (bk.akm.decompose(p).components for p in (panel, expected))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._jobs.csv", b"x")
        archive.writestr("jobs.csv", data)
    return buffer.getvalue()


PACKERS = [
    bytes,
    gzip.compress,
    bz2.compress,
    lzma.compress,
    zipped,
    lambda d: pa.compress(d, "zstd", asbytes=True),
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%S"]
TITLES = [[], [["Payroll extract"], []], [["Payroll", "", "", ""], ["Source:", "INPS", "", ""]]]


@given(
    seed=st.integers(0, 1000),
    sep=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", ".", ".a", "NA"]),
    date=st.sampled_from(DATES),
    title=st.sampled_from(TITLES),
    spell=st.sampled_from([str, str.upper, " {} ".format]),
    blank=st.sampled_from([None, [], ["", "", "", ""]]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    pack=st.sampled_from(PACKERS),
)
def test_text(
    seed, sep, marks, encoding, newline, missing, date, title, spell, blank, quoting, pack
):
    original, style = clean(seed), str.maketrans(dict(zip(".,", marks, strict=True)))
    rows = [
        [w, f, t.strftime(date), missing if np.isnan(y) else f"{y:,.2f}".translate(style)]
        for w, f, t, y in original.itertuples(index=False)
    ]
    if blank is not None:
        rows = [blank, *rows[:40], blank, *rows[40:], blank]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=sep, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, map(spell, original), *rows])
    assert_same(bk.read_table(pack(text.getvalue().encode(encoding))), original)


WRITERS = {
    "excel": lambda frame, file: frame.to_excel(file, index=False, engine="xlsxwriter"),
    "excel, moved": lambda f, file: f.to_excel(
        file, index=False, startrow=3, startcol=2, engine="xlsxwriter"
    ),
    "stata 114": lambda frame, file: frame.to_stata(file, write_index=False, version=114),
    "stata 118": lambda frame, file: frame.to_stata(file, write_index=False, version=118),
    "parquet": lambda frame, file: frame.to_parquet(file),
    "parquet, indexed": lambda frame, file: frame.set_index("worker").to_parquet(file),
}


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), pack=st.sampled_from(PACKERS))
def test_binary(kind, seed, pack):
    WRITERS[kind](clean(seed), file := io.BytesIO())
    assert_same(bk.read_table(pack(file.getvalue())), clean(seed))


@pytest.mark.parametrize(
    "convert", [polars.from_pandas, lambda f: polars.from_pandas(f).lazy(), pa.table]
)
def test_polars_and_arrow(convert):
    assert_same(convert(clean(0)), clean(0))
    market = bk.transport.simulate.market(300).data
    fits = [bk.transport.estimate(t, "w", "xc", "yc") for t in (market, convert(market))]
    assert fits[0].params.equals(fits[1].params)


def test_long_ids_beside_a_gap_are_not_rounded(tmp_path):
    table = polars.DataFrame({"worker": [2**60, 2**60 + 1, None], "firm": [1, 1, 1]})
    table.write_csv(tmp_path / "a.csv")
    table.write_parquet(tmp_path / "a.parquet")
    for frame in (table, *map(bk.read_table, tmp_path.iterdir())):
        assert bk.Panel(frame).workers.tolist() == [2**60, 2**60 + 1]
    with pytest.raises(bk.DataError, match="last digits may be lost"):
        bk.Panel(table.to_pandas())
