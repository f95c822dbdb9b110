"""Reading a lesson, running it, and leaving it in the state in which it is committed."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bikit._base import extras, files
from bikit.errors import BikitError, DataError

STILL_TEXT = "<Figure with sliders: run this cell to move them>"
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def opened(path: Path) -> Any:
    nbformat = extras.require("nbformat", "lessons")
    try:
        return nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise DataError(f"Cannot read {path} as a notebook: {error}") from None


def has_sliders(cell: Any) -> bool:
    """Whether a cell's saved output is the still picture of `explore`."""
    outputs = cell.get("outputs", [])
    return bool(outputs) and outputs[-1].get("data", {}).get("text/plain", "").startswith(
        STILL_TEXT
    )


def execute(notebook: Any, path: Path, **hooks: Any) -> None:
    """Run a notebook in the folder of its file, with one thread and no progress bars."""
    nbclient = extras.require("nbclient", "lessons")
    client = nbclient.NotebookClient(
        notebook,
        kernel_name="python3",
        record_timing=False,
        resources={"metadata": {"path": path.parent}},
        **hooks,
    )
    quiet = {"TQDM_DISABLE": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with TemporaryDirectory() as private:
        if os.name == "posix":  # talk through files of our own, and not through open ports
            client.config.KernelManager.update(transport="ipc", ip=os.path.join(private, "k"))
        try:
            client.execute(env={**os.environ, **quiet})
        except (nbclient.exceptions.CellExecutionError, nbclient.exceptions.DeadKernelError) as why:
            plain = re.sub(r"\x1b\[[\d;]*m", "", str(why))
            raise BikitError(f"{path.name} failed and is unchanged.\n{plain}") from None


def refresh(path: str | Path) -> None:
    """Run a notebook and save it with fresh outputs and without widget state.

    Saved widget state would show readers "model not found" in place of each slider figure's
    still picture. If a cell fails, the file is left as it was.
    """
    path = Path(path).expanduser()
    notebook = opened(path)
    execute(notebook, path)
    clean(notebook)
    files.write(path, serialised(notebook), overwrite=True)


def serialised(notebook: Any) -> bytes:
    return f"{extras.require('nbformat', 'lessons').writes(notebook)}\n".encode()


def clean(notebook: Any) -> None:
    """Take out what belongs to one run: widgets, progress bars and timings."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        outputs: list[Any] = []
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(WIDGET_VIEW, None)
            if output.get("data") == {} or "bikit_progress" in output.get("metadata", {}):
                continue
            if outputs and "name" in output and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text  # where a stream is cut depends on timing
            else:
                outputs.append(output)
        if cell.cell_type == "code":
            cell.outputs = outputs
