"""The menus, moved from Python. tests/browser works them with clicks."""

from datetime import UTC, datetime

import pytest

import bikit as bk
from bikit._base import files
from bikit.classroom import choose_data
from bikit.classroom._chooser import _MADE

START = {"worker": "Who", "firm": "Where", "outcome": "Pay", "time": "Year"}
OTHER = b"id,plant,w,year\n1,NA,2.0,1\n1,Mill,2.5,2\n2,Mill,3.0,1\n"


@pytest.fixture
def first(tmp_path):
    (tmp_path / "first.csv").write_text("Who,Where,Pay,Year\n1,A,5,1\n1,B,-9,2\n")
    (tmp_path / "lesson.ipynb").write_text("{}")
    return tmp_path / "first.csv"


def test_without_clicks_the_arguments_are_the_choice(first):
    choice = choose_data(first, options="missing=[-9]", logs=True, **START)
    assert choice.columns == START and choice.logs
    assert choice.frame["Pay"].isna().tolist() == [False, True]
    assert choice._file.options == ("first.csv",)
    assert "worker: Who" in choice._repr_mimebundle_()["text/plain"]


def test_another_file_is_chosen_and_survives_run_all(first):
    def cell():
        return choose_data(first, options="missing=[-9]", **START)

    cell()
    first.with_name("other.csv").write_bytes(OTHER)
    choice = cell()
    choice._file.value = "other.csv"
    with pytest.raises(bk.DataError, match="Choose a column for: worker, firm, outcome"):
        _ = choice.columns
    chosen = {"worker": "id", "firm": "plant", "outcome": "w"}
    for role, column in chosen.items():
        choice._menus[role].value = column
    assert "may be an id" in choice._status.value
    choice._options.value = "missing={'plant': ['NA']}"
    assert "1 with missing firm" in choice._status.value
    assert cell().columns == chosen | {"time": "year"} and len(cell().frame) == 3

    choice._file.value = "first.csv"
    assert choice.columns == START and choice.frame["Pay"].isna().sum() == 1


def upload(choice, name, content):
    sent = {"name": name, "type": "", "size": len(content), "content": content}
    choice._upload.value = [sent | {"last_modified": datetime.now(UTC)}]


def restarted(first, **arguments):
    _MADE.clear()
    return choose_data(first, **START | arguments)


def test_an_upload_is_saved_and_replaces_no_file(first):
    choice = choose_data(first, **START)
    before = first.read_bytes()
    longer = OTHER + b"3,Port,1.0,1\n"
    for content, name in ((OTHER, "first-2.csv"), (longer, "first-3.csv"), (OTHER, "first-2.csv")):
        upload(choice, "first.csv", content)
        assert choice.frame.attrs["source"] == name
        assert first.with_name(name).read_bytes() == content
    assert first.read_bytes() == before


def test_a_choice_survives_a_restart_until_the_call_is_edited(first):
    choice = choose_data(first, **START)
    assert not list(first.parent.glob(".*")), "an untouched choice leaves nothing behind"
    upload(choice, "mine.csv", OTHER)
    choice._options.value = "missing={'plant': []}"
    chosen = {"worker": "id", "firm": "plant", "outcome": "w", "time": None}
    for role, column in chosen.items():
        choice._menus[role].value = column
    choice._logs.value = True

    choice = restarted(first)
    assert choice.columns == chosen and choice.logs and "mine.csv" in choice._still()["text/plain"]
    choice.confirm()
    assert restarted(first, time=None).frame.attrs["source"] == "first.csv"

    first.with_name("mine.csv").unlink()
    with pytest.raises(bk.DataError, match=r"mine\.csv"):
        _ = restarted(first).frame  # and not the first file in its place
    restarted(first)._file.value = "first.csv"
    assert restarted(first).columns == START


def test_two_notebooks_in_one_folder_keep_their_own_files(first, monkeypatch):
    def opened(notebook):
        monkeypatch.setenv("JPY_SESSION_NAME", str(first.with_name(notebook)))
        return restarted(first)

    upload(opened("a.ipynb"), "a.csv", OTHER)
    assert opened("copy.ipynb")._file.value == "a.csv"
    upload(opened("a.ipynb"), "b.csv", OTHER)
    assert opened("copy.ipynb")._file.value == "a.csv"
    assert opened("a.ipynb")._file.value == "b.csv"


def test_a_memory_that_cannot_be_written_or_read_is_reported(first, monkeypatch):
    def refuse(*arguments, **options):
        raise bk.DataError("Cannot write here.")

    choice = choose_data(first, **START)
    monkeypatch.setattr(files, "write", refuse)
    choice._menus["time"].value = None
    assert "will not survive a restart" in choice._status.value
    upload(choice, "mine.csv", OTHER)
    assert "Cannot write here" in choice._status.value
    first.with_name(".bikit-choices.json").write_text("{")
    with pytest.raises(bk.DataError, match="is damaged"):
        restarted(first)


def test_logs_are_reset_with_the_file_and_a_doubtful_box_is_warned_of(first):
    first.write_text("Who,Where,Pay,Year\n1,A,2500,1\n1,B,2900,2\n")
    choice = choose_data(first, logs=True, **START)
    assert "Warning" not in choice._status.value
    upload(choice, "logs.csv", b"Who,Where,Pay,Year\n1,A,7.8,1\n1,B,8.0,2\n")
    assert not choice.logs and "Warning" not in choice._status.value
    choice._logs.value = True
    assert "may be logs already" in choice._status.value
    upload(choice, "levels.csv", first.read_bytes())
    assert not choice.logs and "If this is pay, tick the box" in choice._status.value
    choice._file.value = "first.csv"
    assert choice.logs


def test_a_choice_that_makes_no_panel_stops_with_one_sentence(first):
    first.write_text("Who,Where,Pay,Year\n1,A,5,1\n1,B,6,1\n")
    with pytest.raises(bk.DataError) as refusal:
        choose_data(first, **START).confirm()
    assert refusal.value._render_traceback_() == [str(refusal.value)]


@pytest.mark.parametrize("typed", ["missing", "missing=[", "mising=[1]", "sep=chr(9)", "sep=3"])
def test_bad_options_leave_no_stale_table_and_can_be_mended(first, typed):
    choice = choose_data(first, **START)
    choice._options.value = typed
    assert "Cannot read first.csv" in choice._status.value
    with pytest.raises(bk.DataError, match="Cannot read first"):
        _ = choice.frame
    choice._options.value = ""
    assert choice.columns == START


def test_logs_of_a_negative_outcome_are_refused_and_not_dropped(first):
    choice = choose_data(first, logs=True, **START)
    assert "down to -9" in choice._status.value
    with pytest.raises(bk.DataError, match="has no log"):
        _ = choice.logs
    choice._logs.value = False
    assert not choice.logs and "from -9 to 5; it is used as it is" in choice._status.value


def test_the_option_that_is_advised_for_no_pay_spares_an_id_of_the_same_value(first):
    first.write_text("Who,Where,Pay,Year\n0,A,5,1\n1,B,0,2\n")
    choice = choose_data(first, logs=True, **START)
    with pytest.raises(bk.DataError) as refusal:
        _ = choice.logs
    choice._options.value = str(refusal.value).split("add the option ")[1].rstrip(".")
    assert choice.logs and choice.frame.isna().sum().tolist() == [0, 0, 1, 0]


def test_run_all_keeps_columns_whose_names_are_alike(first):
    first.write_text("Who,Where,pay,Pay,none\n1,A,5,60,1\n")
    choose_data(first, **START)._menus["time"].value = "none"
    choose_data(first, **START)._menus["time"].value = None
    assert choose_data(first, **START).columns == START | {"time": None}


def test_optional_columns_are_described(first):
    first.write_text("Who,Where,Pay,Year,Age\n1,A,5,2019,30-39\n1,B,6,2020,30-39\n")
    said = choose_data(first, age="Age", **START)._status.value
    assert "time: 2 different values, from 2019 to 2020" in said
    assert "age: 1 different value, read as labels" in said


def test_a_file_that_cannot_be_read_is_named_once(first):
    first.write_text("")
    assert choose_data(first, **START)._status.value.count("first.csv") == 1
