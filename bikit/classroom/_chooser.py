"""Menus with which a reader chooses a file and its columns."""

import ast
import inspect
import json
import os
from collections.abc import Hashable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from bikit._base import checks, files
from bikit.classroom._lasting import Lasting, ipywidgets
from bikit.errors import BikitError, DataError
from bikit.panel import Panel
from bikit.tables import read_table

_NEEDED = ("worker", "firm", "outcome")
_NOT_DATA = {".ipynb", ".md", ".pdf", ".png", ".py", ".tex", ".toml"}
_LOOK = {"style": {"description_width": "8em"}, "layout": {"width": "36em", "max_width": "95%"}}
_MEMORY = ".bikit-choices.json"
_HIGHEST_LOG = 25  # of pay, in any currency

# A browser runs no script that an HTML widget holds, but it does run an image's handler.
_SCRIPT = (Path(__file__).parent / "web" / "upload.js").read_text(encoding="utf-8")
_SIZE_GUARD = f'<img hidden src onerror="{escape(_SCRIPT)}"><b class="bikit-too-large"></b>'


class _UnusableChoice(DataError):
    def _render_traceback_(self) -> list[str]:
        """The remedy is in the menus and not in any code, so Jupyter shows only the sentence."""
        return [str(self)]


class DataChooser(Lasting):
    """The widget that `choose_data` returns. Later cells read the choice from it."""

    def __init__(self, file: Path, options: str, logs: bool, columns: dict[str, Any]) -> None:
        self._folder = file.parent
        self._start: dict[str, Any] = {
            "file": file.name,
            "options": options,
            "logs": logs,
            "columns": columns,
        }
        self._table: pd.DataFrame | None = None
        self._unreadable = ""

        self._file = ipywidgets.Dropdown(description="file", **_LOOK)
        self._upload = ipywidgets.FileUpload(description="Upload", tooltip="Up to 10 MB")
        self._options = ipywidgets.Text(description="options", continuous_update=False, **_LOOK)
        roles = dict.fromkeys([*_NEEDED, *columns])
        self._menus = {role: ipywidgets.Dropdown(description=role, **_LOOK) for role in roles}
        self._logs = ipywidgets.Checkbox(description="take logs of the outcome")
        self._status = ipywidgets.HTML()
        source = [ipywidgets.HBox([self._file, self._upload]), ipywidgets.HTML(_SIZE_GUARD)]
        super().__init__([*source, self._options, *self._menus.values(), self._logs, self._status])
        self.add_class("bikit-menus")

        # A notebook has its own memory. One that was copied or renamed takes the latest choice.
        self._call = repr(self._start)
        self._own_call = Path(os.environ.get("JPY_SESSION_NAME", "")).name + self._call
        memory = self._memory()
        self._adopt(**memory.get(self._own_call, memory.get(self._call, self._start)))
        self._upload.observe(self._on_upload, "value")
        for control in (self._file, self._options, self._logs, *self._menus.values()):
            control.observe(self._on_change, "value")

    @property
    def frame(self) -> pd.DataFrame:
        """The chosen file, as `bikit.read_table` reads it with the options in the box.

        Its ``attrs["source"]`` is the file's name, which a panel passes on to its results.
        """
        if self._table is None:
            raise _UnusableChoice(self._unreadable)
        return self._table.copy(deep=False)

    @property
    def columns(self) -> dict[str, Hashable]:
        """Each role's column, or None. It is an error if worker, firm or outcome has none."""
        if self._table is None:
            raise _UnusableChoice(self._unreadable)
        chosen = {role: menu.value for role, menu in self._menus.items()}
        if unset := [role for role in _NEEDED if chosen[role] is None]:
            raise _UnusableChoice(f"Choose a column for: {', '.join(unset)}.")
        return chosen

    @property
    def logs(self) -> bool:
        """Whether the reader wants the outcome in logs. It is an error if it has none."""
        if self._logs.value and (lowest := self._outcome().min()) <= 0:
            marks = f"{{{self.columns['outcome']!r}: [{lowest:.15g}]}}"
            raise _UnusableChoice(
                f"The outcome goes down to {lowest:g}, which has no log. Untick the box if it is "
                f"in logs already. If such values stand for no pay, add the option missing={marks}."
            )
        return self._logs.value

    def confirm(self) -> None:
        """Stop the notebook, with the sentence under the menus, if the choice makes no panel."""
        try:
            self._verdict()
        except BikitError as error:
            raise _UnusableChoice(str(error)) from None

    def reload(self) -> None:
        """List the folder and read the chosen file again, keeping the choice of columns."""
        self._adopt(**self._choice())

    def _choice(self) -> dict[str, Any]:
        return {
            "file": self._file.value,
            "options": self._options.value,
            "logs": self._logs.value,
            "columns": self._wanted,
        }

    def _outcome(self) -> pd.Series:
        return pd.to_numeric(self.frame[self.columns["outcome"]], errors="coerce")

    def _adopt(self, file: str, options: str, logs: bool, columns: dict[str, Any]) -> None:
        """Read a file, and set every control."""
        try:
            self._table = read_table(self._folder / file, **_keywords(options))
            self._table.attrs["source"] = file
        except Exception as error:  # Jupyter hides errors in callbacks, so show every one
            said = str(error)
            self._table = None
            self._unreadable = said if "Cannot read" in said else f"Cannot read {file}. {said}"
        names = [] if self._table is None else list(self._table.columns)
        others = (
            p for p in self._folder.glob("[!.]*") if p.is_file() and p.suffix not in _NOT_DATA
        )
        self._wanted = dict(columns)
        self._updating = True
        self._file.options = sorted({file, *(path.name for path in others)})
        self._file.value = file
        self._options.value = options
        self._logs.value = logs
        for role, menu in self._menus.items():
            menu.options = [("(none)", None), *((str(column), column) for column in names)]
            menu.value = _closest(columns.get(role, role), names)
        self._updating = False
        self._report()

    def _open(self, file: str) -> None:
        """The first file's options and logs suit no other, and come back with it."""
        if file == self._start["file"]:
            self._adopt(**self._start)
        else:
            self._adopt(file, options="", logs=False, columns=self._wanted)

    def _on_change(self, change: Any) -> None:
        if self._updating:
            return
        if change.owner is self._file:
            self._open(change.new)
        elif change.owner is self._options:
            self.reload()
        else:
            if change.owner is not self._logs:
                self._wanted[change.owner.description] = change.new
            self._report()

    def _on_upload(self, change: Any) -> None:
        for sent in change.new:
            try:
                self._open(_saved(self._folder / Path(sent["name"]).name, bytes(sent["content"])))
            except DataError as error:
                self._status.value = escape(str(error))
        self._upload.value = ()  # so that the same file can be sent again

    def _memory(self) -> dict[str, Any]:
        path = self._folder / _MEMORY
        try:
            return json.loads(path.read_bytes()) if path.exists() else {}
        except ValueError:
            raise _UnusableChoice(f"{path} is damaged. Delete it, and choose again.") from None

    def _remember(self) -> None:
        """Nothing is written in a folder where nobody has changed a choice."""
        memory = self._memory()
        choice = self._choice()
        if memory or choice != self._start:
            memory[self._call] = memory[self._own_call] = choice
            text = json.dumps(memory, default=str)
            files.write(self._folder / _MEMORY, text.encode(), overwrite=True)

    def _verdict(self) -> list[str]:
        """Describe the panel that the choice makes, or raise what stands in its way."""
        chosen = self.columns
        panel = Panel(self.frame, **{role: chosen.get(role) for role in (*_NEEDED, "time")})
        outcome = self._outcome()
        use = "its log is used" if self.logs else "it is used as it is"
        lines = [repr(panel), f"outcome: from {outcome.min():g} to {outcome.max():g}; {use}"]
        in_levels = outcome.max() > _HIGHEST_LOG
        if self.logs and not in_levels:
            lines.append("Warning: values so small may be logs already. If so, untick the box.")
        if in_levels and not self.logs:
            lines.append("Warning: values so large are not logs. If this is pay, tick the box.")
        for role, column in chosen.items():
            if role not in _NEEDED and column is not None:
                lines.append(f"{role}: {_described(self.frame[column])}")
        return lines

    def _report(self) -> None:
        try:
            lines = self._verdict()
        except BikitError as error:
            lines = [str(error)]
        try:
            self._remember()
        except DataError as error:
            lines.append(f"Warning: this choice will not survive a restart. {error}")
        verdict = escape("\n".join(lines))
        first_rows = "" if self._table is None else self._table.head(3).to_html(index=False)
        self._status.value = f"<pre style='white-space: pre-wrap'>{verdict}</pre>{first_rows}"
        self._send_still()

    def _still(self) -> dict[str, str]:
        shown = {"file": self._file, "options": self._options, **self._menus, "logs": self._logs}
        lines = (f"{label}: {widget.value}" for label, widget in shown.items())
        return {"text/plain": "\n".join(["<Menus: run this cell to choose your own data>", *lines])}


def _saved(path: Path, content: bytes) -> str:
    """Write an upload and return its name, which is numbered if another file has that name."""
    stem, dot, ending = path.name.partition(".")
    number = 1
    while path.exists():
        if path.is_file() and path.read_bytes() == content:
            return path.name
        number += 1
        path = path.with_name(f"{stem}-{number}{dot}{ending}")
    files.write(path, content)
    return path.name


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

    The arguments are the choice until the reader changes it. The same call then gives her choice
    again, after a restart too: it is kept in ``.bikit-choices.json``, in the file's folder.

    Parameters
    ----------
    file : path
        The other files in its folder are offered too. An upload is saved there.
    options : str
        Arguments of `bikit.read_table` as they would be typed, such as ``"decimal=','"``.
    logs : bool
        Whether the box that asks for the outcome in logs starts ticked for this file.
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
