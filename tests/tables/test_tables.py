import pytest

import bikit as bk


def test_baseball_salaries():
    table = bk.tables.baseball_salaries()
    panel = bk.Panel(table, "player", "franchise", "log_salary", time="year")
    assert (panel.n_obs, panel.n_workers, panel.n_firms, panel.n_movers) == (26321, 5149, 30, 2868)
    assert abs(table.groupby("year")["relative_salary"].mean()).max() < 1e-12
    assert table.loc[table["past_attendance"].isna(), "franchise"].nunique() == 4


def test_baseball_batting_holds_a_famous_season():
    table = bk.tables.baseball_batting().set_index(["player", "year"])
    assert table.index.is_unique
    assert table.loc[("bondsba01", 2001), ["home_runs", "franchise"]].tolist() == [73, "SFG"]


def test_rdatasets_tables():
    ratings, students = bk.tables.lecture_ratings(), bk.tables.high_school_and_beyond()
    assert (len(ratings), *ratings[["student", "lecturer"]].nunique()) == (73421, 2972, 1128)
    assert (len(students), students["school"].nunique()) == (7185, 160)


def test_unknown_published_table_lists_the_known_ones():
    with pytest.raises(bk.DataError, match="crippa_tables_1_3"):
        bk.tables.published("../baseball/salaries")
