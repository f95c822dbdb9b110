import pytest

import bikit as bk

MARKET = bk.network.from_matches({"A": ["X", "Y"], "B": ["X", "Y"], "C": ["Y", "Z"], "$^$": "W"})


@pytest.mark.parametrize("layout", ["rows", "spring"])
@pytest.mark.parametrize(
    ("mark", "n_bold"),
    [("cycles", 4), ("components", 6), ("bridges", 3), ("leave_out", 4), ([("C", "Z")], 1)],
)
def test_marked_matches_are_bold(mark, n_bold, layout):
    figure = bk.network.draw(MARKET, mark, layout=layout)
    plain, bold = figure.axes[0].collections[:2]
    assert (len(plain.get_segments()), len(bold.get_segments())) == (7 - n_bold, n_bold)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_refusals():
    with pytest.raises(bk.DataError, match="no such match"):
        bk.network.draw(MARKET, [("A", "Z")])
    with pytest.raises(bk.DataError, match="unreadable"):
        bk.network.draw(bk.network.simulate.mobility(3000, 10, 0.1))
