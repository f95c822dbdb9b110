"""Menus with which a reader chooses a file and its columns."""

import ast
import inspect
from collections.abc import Hashable
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bikit._base import checks, extras
from bikit.errors import BikitError, DataError
from bikit.panel import Panel
from bikit.tables import read_table

if TYPE_CHECKING:
    import ipywidgets
else:
    ipywidgets = extras.require("ipywidgets", "lessons")

_NEEDED = ("worker", "firm", "outcome")
_NOT_DATA = {".ipynb", ".md", ".pdf", ".png", ".py", ".tex", ".toml"}
_LOOK = {"style": {"description_width": "8em"}, "layout": {"width": "36em", "max_width": "95%"}}


class DataChooser(ipywidgets.VBox):
    """The widget that `choose_data` returns. Later cells read the choice from it."""

    def __init__(self, file: Path, options: str, logs: bool, columns: dict[str, Any]) -> None:
        self._folder, self._start = file.parent, (file.name, options, columns)
        self._uploads: dict[str, bytes] = {}
        self._table: pd.DataFrame | None = None
        self._unreadable, self._updating = "", False

        self._file = ipywidgets.Dropdown(options=[file.name], description="file", **_LOOK)
        self._upload = ipywidgets.FileUpload(description="Upload", tooltip="Up to 10 MB")
        self._options = ipywidgets.Text(
            options, description="options", continuous_update=False, **_LOOK
        )
        roles = dict.fromkeys([*_NEEDED, *columns])
        self._menus = {role: ipywidgets.Dropdown(description=role, **_LOOK) for role in roles}
        self._logs = ipywidgets.Checkbox(logs, description="take logs of the outcome")
        self._status = ipywidgets.HTML()
        source = ipywidgets.HBox([self._file, self._upload])
        super().__init__([source, self._options, *self._menus.values(), self._logs, self._status])

        self._wanted = dict(columns)
        self._file.observe(self._on_file, "value")
        self._upload.observe(self._on_upload, "value")
        self._options.observe(self._on_options, "value")
        self._logs.observe(self._report, "value")
        for menu in self._menus.values():
            menu.observe(self._on_column, "value")
        self.reload()

    @property
    def frame(self) -> pd.DataFrame:
        """The chosen file, as `bikit.read_table` reads it with the options in the box."""
        if self._table is None:
            raise DataError(self._unreadable)
        return self._table.copy(deep=False)

    @property
    def columns(self) -> dict[str, Hashable]:
        """Each role's column, or None. It is an error if worker, firm or outcome has none."""
        if self._table is None:
            raise DataError(self._unreadable)
        chosen = {role: menu.value for role, menu in self._menus.items()}
        if unset := [role for role in _NEEDED if chosen[role] is None]:
            raise DataError(f"Choose a column for: {', '.join(unset)}.")
        return chosen

    @property
    def logs(self) -> bool:
        """Whether the reader wants the outcome in logs. It is an error if it has none."""
        if self._logs.value and (lowest := self._outcome().min()) <= 0:
            marks = f"{{{self.columns['outcome']!r}: [{lowest:.15g}]}}"
            raise DataError(
                f"The outcome goes down to {lowest:g}, which has no log. Untick the box if it is "
                f"in logs already. If such values stand for no pay, add the option missing={marks}."
            )
        return self._logs.value

    def reload(self) -> None:
        """List the folder and read the chosen file again, keeping the choice of columns."""
        self._list_files(self._file.value)
        self._read()

    def _outcome(self) -> pd.Series:
        return pd.to_numeric(self.frame[self.columns["outcome"]], errors="coerce")

    def _list_files(self, chosen: str) -> None:
        found = (p for p in self._folder.glob("[!.]*") if p.is_file() and p.suffix not in _NOT_DATA)
        self._updating = True
        self._file.options = sorted({chosen, *self._uploads, *(path.name for path in found)})
        self._file.value = chosen
        self._updating = False

    def _on_upload(self, change: Any) -> None:
        for sent in change.new:
            name = f"{sent['name']} (uploaded)"
            self._uploads[name] = bytes(sent["content"])
            self._list_files(name)
            self._on_file()

    def _on_file(self, change: Any = None) -> None:
        """The first file's options suit no other, and come back with it."""
        if self._updating:
            return
        name, options, columns = self._start
        self._updating = True
        self._options.value = options if self._file.value == name else ""
        self._updating = False
        if self._file.value == name:
            self._wanted = dict(columns)
        self._read()

    def _on_options(self, change: Any) -> None:
        if not self._updating:
            self._read()

    def _on_column(self, change: Any) -> None:
        if not self._updating:
            self._wanted[change.owner.description] = change.new
            self._report()

    def _read(self) -> None:
        name, self._table = self._file.value, None
        try:
            source = self._uploads.get(name, self._folder / name)
            self._table = read_table(source, **_keywords(self._options.value))
        except Exception as error:  # Jupyter hides errors in callbacks, so show every one
            said = str(error)
            self._unreadable = said if "Cannot read" in said else f"Cannot read {name}. {said}"
        names = [] if self._table is None else list(self._table.columns)
        self._updating = True
        for role, menu in self._menus.items():
            menu.options = [("(none)", None), *((str(column), column) for column in names)]
            menu.value = _closest(self._wanted.get(role, role), names)
        self._updating = False
        self._report()

    def _verdict(self) -> str:
        """The panel that the choice makes, or what stands in its way."""
        try:
            chosen = self.columns
            roles = {role: chosen.get(role) for role in (*_NEEDED, "time")}
            panel = Panel(self.frame, **roles)
            use = "its log is used" if self.logs else "it is used as it is"
            outcome = self._outcome()
        except BikitError as error:
            return str(error)
        lines = [repr(panel), f"outcome: from {outcome.min():g} to {outcome.max():g}; {use}"]
        for role, column in chosen.items():
            if role not in _NEEDED and column is not None:
                lines.append(f"{role}: {_described(self.frame[column])}")
        return "\n".join(lines)

    def _report(self, change: Any = None) -> None:
        verdict = f"<pre style='white-space: pre-wrap'>{escape(self._verdict())}</pre>"
        first_rows = "" if self._table is None else self._table.head(3).to_html(index=False)
        self._status.value = verdict + first_rows

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, Any]:
        shown = {"file": self._file, "options": self._options, **self._menus, "logs": self._logs}
        lines = (f"{label}: {widget.value}" for label, widget in shown.items())
        text = "\n".join(["<Menus: run this cell to choose your own data>", *lines])
        return {**super()._repr_mimebundle_(**kwargs), "text/plain": text}


def _closest(wanted: Hashable, names: list[Hashable]) -> Hashable:
    """The column of that name, or else one that differs only in case, or None."""
    if wanted is None or wanted in names:
        return wanted
    return next((name for name in names if str(name).lower() == str(wanted).lower()), None)


def _described(values: pd.Series) -> str:
    """Enough to show that a column is not what the reader took it for."""
    count = checks.counted(values.nunique(), "different value")
    if values.dtype.kind in "iufM" and values.notna().any():
        return f"{count}, from {values.min()} to {values.max()}"
    return f"{count}, read as labels and not as numbers"


def _keywords(text: str) -> dict[str, Any]:
    """Arguments as they are typed in a call. Only literals are taken, so nothing is run."""
    known = list(inspect.signature(read_table).parameters)[1:]
    try:
        call = ast.parse(f"read({text})", mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            given = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
            if set(given) <= set(known):
                return given
    except (SyntaxError, ValueError):
        pass
    raise DataError(
        f"The options {text!r} are not understood. Write them as in a call, such as "
        f"decimal=',', missing=[-9]. The names are {', '.join(known)}."
    )


_MADE: dict[str, DataChooser] = {}


def choose_data(
    file: str | Path, *, options: str = "", logs: bool = False, **columns: Hashable
) -> DataChooser:
    """Menus for a file and its columns. Keep the result, and make it the last line of the cell.

    The arguments are the choice until the reader changes it. The same call gives the same widget
    again, so her choice survives Run All, and lasts until the kernel restarts.

    Parameters
    ----------
    file : path
        The other files in its folder are offered too, and so is an upload.
    options : str
        Arguments of `bikit.read_table` as they would be typed, such as ``"decimal=','"``.
    logs : bool
        Whether the box that asks for the outcome in logs starts ticked.
    **columns
        The column for each role. There are always menus for ``worker``, ``firm`` and ``outcome``.
        Any other role, such as ``time``, gets a menu that may be left empty.
    """
    path = Path(file).resolve()
    call = repr((path, options, logs, columns))
    if call in _MADE:
        _MADE[call].reload()
    else:
        _MADE[call] = DataChooser(path, options, logs, columns)
    return _MADE[call]
