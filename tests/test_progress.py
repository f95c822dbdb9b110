from bikit._base import progress


def test_a_long_loop_gets_a_bar_and_keeps_its_items(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(progress, "_DELAY", 1e6)
    assert list(progress.steps("abc", "letter", 3)) == ["a", "b", "c"]
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_DELAY", -1)
    assert list(progress.steps("abc", "letter", 3)) == ["a", "b", "c"]
    assert "letter" in capsys.readouterr().err
