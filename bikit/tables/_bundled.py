"""Tables that ship with bikit."""

import numpy as np
import pandas as pd

from bikit._base import checks, shipping


def _baseball(name: str) -> pd.DataFrame:
    return pd.read_csv(shipping.folder("data") / "baseball" / f"{name}.csv")


def baseball_salaries() -> pd.DataFrame:
    """Major League Baseball salaries, 1985 to 2016: one row a player and season.

    From the Lahman Baseball Database (SABR), under CC BY-SA 3.0.

    Returns
    -------
    DataFrame
        ``player``, ``year``, ``franchise``; ``salary`` in current dollars and ``log_salary``;
        ``relative_salary``, the log salary less that season's mean; ``all_star``, 0 or 1;
        ``age`` and ``debut_age`` in calendar years; and ``past_attendance``, the franchise's
        mean yearly attendance in 1980 to 1984, missing for the four that were founded later.

    Examples
    --------
    >>> len(baseball_salaries())
    26321
    """
    table = _baseball("salaries").merge(_baseball("players"), how="left")
    table = table.merge(_baseball("franchises")[["franchise", "past_attendance"]], how="left")
    log_salary = np.log(table["salary"])
    born = table.pop("birth_year")
    debut = table.pop("debut_year")
    return table.assign(
        log_salary=log_salary,
        relative_salary=log_salary - log_salary.groupby(table["year"]).transform("mean"),
        age=table["year"] - born,
        debut_age=debut - born,
    )


def baseball_batting() -> pd.DataFrame:
    """Season totals, 1982 to 2016, of every player who came to bat.

    From the Lahman Baseball Database (SABR), under CC BY-SA 3.0.

    Returns
    -------
    DataFrame
        ``player``, ``year``; the ``franchise`` and ``position`` of most of his games; and
        ``at_bats``, ``hits``, ``doubles``, ``triples``, ``home_runs``, ``walks``, ``stolen_bases``.
    """
    return _baseball("batting")


def baseball_hitters() -> pd.DataFrame:
    """Hitters' skills, the demands of their jobs, and their pay: one row a player and season.

    Derived from the Lahman Baseball Database (SABR), under CC BY-SA 3.0. A job is a position at a
    club. Pitchers are left out, and so are rows whose skills or demands rest on under 300 at-bats.

    Returns
    -------
    DataFrame
        ``player``, ``year``, ``franchise``, ``position`` and ``relative_salary``. The skills
        ``power`` (extra bases per at-bat) and ``speed`` (the root of steals and triples per time
        on base) are the player's own over the three seasons before. ``job_power`` and
        ``job_speed`` are those of the other players in that job over the same seasons.
    """
    batting = baseball_batting().query("position != 'P'").dropna()
    counts = pd.DataFrame(
        {
            "at_bats": batting["at_bats"],
            "extra": batting["doubles"] + 2 * batting["triples"] + 3 * batting["home_runs"],
            "on_base": batting["hits"] + batting["walks"],
            "runs": batting["stolen_bases"] + batting["triples"],
        }
    )
    job = ["franchise", "position"]
    keys = batting[["player", "year", *job]]
    past = pd.concat(keys.assign(year=keys["year"] + lag).join(counts) for lag in (1, 2, 3))
    table = keys.merge(baseball_salaries()[["player", "year", "relative_salary"]])

    def totals(*by: str) -> pd.DataFrame:
        sums = past.groupby([*by, "year"])[list(counts)].sum()
        return table.join(sums, on=[*by, "year"])[list(counts)].fillna(0)

    for prefix, sums in (("", totals("player")), ("job_", totals(*job) - totals("player", *job))):
        sums = sums.where(sums["at_bats"] >= 300)
        table[f"{prefix}power"] = sums["extra"] / sums["at_bats"]
        table[f"{prefix}speed"] = np.sqrt(sums["runs"] / sums["on_base"])
    return table.dropna().reset_index(drop=True)


def baseball_franchises() -> pd.DataFrame:
    """The 30 franchises. From the Lahman Baseball Database (SABR), under CC BY-SA 3.0.

    Returns
    -------
    DataFrame
        ``franchise``; its ``name``, ``league`` and ``division`` in 2016; and ``past_attendance``.
    """
    return _baseball("franchises")


def published(name: str) -> pd.DataFrame:
    """A table of figures from one of the papers. data/README.md lists them.

    Examples
    --------
    >>> published("crippa_tables_1_3").shape
    (48, 7)
    """
    files = {path.stem: path for path in (shipping.folder("data") / "published").glob("*.csv")}
    checks.choice("name", name, sorted(files))
    return pd.read_csv(files[name])
