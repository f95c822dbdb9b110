import shutil

import pytest
from course import FOLDER, LESSONS

import bikit as bk
from bikit.classroom import binder_links, copy_lessons, write_slides
from bikit.cli import main


def test_a_students_edits_are_never_overwritten(tmp_path, capsys):
    assert main(["lessons", str(tmp_path / "course")]) == 0
    edited, deleted, untouched = (tmp_path / "course" / path.name for path in LESSONS[:3])
    edited.write_text("mine")
    deleted.unlink()
    actions = copy_lessons(tmp_path / "course")
    assert [actions[p] for p in (edited, deleted, untouched)] == [
        "kept your version",
        "copied",
        "up to date",
    ]
    assert edited.read_text() == "mine" and deleted.read_bytes() == LESSONS[1].read_bytes()
    assert (tmp_path / "course" / "example-jobs.csv").exists()
    assert not any(b"BEGIN SOLUTION" in f.read_bytes() for f in tmp_path.rglob("*.ipynb"))


@pytest.mark.parametrize(
    ("address", "spec"),
    [
        ("https://github.com/OWNER/REPO", "gh/OWNER/REPO"),
        ("git@github.com:OWNER/REPO.git", "gh/OWNER/REPO"),
        ("https://gitlab.com/GROUP/SUB/REPO.git/", "gl/GROUP%2FSUB%2FREPO"),
        ("https://example.org/a.git", "git/https%3A%2F%2Fexample.org%2Fa.git"),
    ],
)
def test_binder_links(address, spec):
    links = binder_links(address, "term/1")
    assert len(links) == len(LESSONS)
    assert (
        links["00-tour"]
        == f"https://mybinder.org/v2/{spec}/term%2F1?labpath=lessons%2F00-tour.ipynb"
    )


@pytest.mark.parametrize(
    "address", ["REPO", "https://github.com/OWNER/REPO/tree/main", "https://me:token@example.org/a"]
)
def test_an_address_that_would_give_bad_links(address, capsys):
    assert main(["links", address]) == 1
    out, err = capsys.readouterr()
    assert not out and err and "token" not in err


def test_decks_have_the_pictures_and_no_solutions_and_spare_edits(tmp_path):
    (own := tmp_path / "own").mkdir()
    for lesson in LESSONS[1:3]:
        shutil.copy(lesson, own)
    first, second = write_slides(tmp_path / "decks", lessons=own, still=True)
    deck = first.read_text(encoding="utf-8")
    assert deck.count("data:image/png") == LESSONS[1].read_text(encoding="utf-8").count(
        '"image/png"'
    )
    assert "Solution" not in deck and 'class="notes"><p>' in deck
    first.unlink()
    second.write_text("mine")
    with pytest.raises(bk.DataError, match="already exists"):
        write_slides(tmp_path / "decks", lessons=own, still=True)
    assert second.read_text() == "mine" and not first.exists()
    with pytest.raises(bk.DataError, match="npm install"):
        write_slides(tmp_path / "decks", offline=FOLDER)
