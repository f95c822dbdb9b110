"""Re-executing a lesson and leaving it in the state in which it is committed."""

import os
from pathlib import Path
from typing import Any

from bikit._base import extras, files
from bikit.errors import BikitError, DataError

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def opened(path: Path) -> Any:
    nbformat = extras.require("nbformat", "lessons")
    try:
        return nbformat.read(path, as_version=4)
    except (OSError, ValueError, nbformat.ValidationError) as error:
        raise DataError(f"Cannot read {path} as a notebook: {error}") from None


def refresh(path: str | Path) -> None:
    """Run a notebook and save it with fresh outputs and without widget state.

    Saved widget state would show readers "model not found" in place of each slider figure's
    still picture. If a cell fails, the file is left as it was.
    """
    nbformat, nbclient = (extras.require(name, "lessons") for name in ("nbformat", "nbclient"))
    path = Path(path).expanduser()
    notebook = opened(path)
    client = nbclient.NotebookClient(
        notebook,
        kernel_name="python3",
        record_timing=False,
        resources={"metadata": {"path": path.parent}},
    )
    try:
        client.execute(env={**os.environ, "TQDM_DISABLE": "1"})
    except nbclient.exceptions.CellExecutionError as error:
        raise BikitError(f"{path.name} failed and is unchanged.\n{error}") from None
    _clean(notebook)
    files.write(path, f"{nbformat.writes(notebook)}\n".encode(), overwrite=True)


def _clean(notebook: Any) -> None:
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        outputs: list[Any] = []
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(_WIDGET_VIEW, None)
            if outputs and "name" in output and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text  # where a stream is cut depends on timing
            else:
                outputs.append(output)
        if outputs:
            cell.outputs = outputs
