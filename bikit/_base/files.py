"""Writing a file whole or not at all, and never over another unasked."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from bikit.errors import DataError


def _exists(path: Path) -> DataError:
    return DataError(f"{path} already exists. Choose another name, or pass overwrite=True.")


def as_folder(name: str | os.PathLike) -> Path:
    """A place to write files into, which need not exist yet."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        raise DataError(f"{path} is a file. Name a folder.")
    return path


def require_free(path: Path, overwrite: bool) -> None:
    """Fail now, before any long work, if `write` is bound to."""
    path = path.expanduser()
    if not path.parent.is_dir():
        raise DataError(f"There is no folder {path.parent} in which to write {path.name}.")
    if path.exists() and not path.is_file():
        raise DataError(f"{path} is not an ordinary file. Give a file's name.")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)


def write(path: Path, content: bytes, overwrite: bool = False) -> None:
    require_free(path, overwrite)
    path = path.expanduser().resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".bikit-", dir=path.parent) as scratch:
            draft = Path(scratch) / "draft"
            draft.write_bytes(content)
            if overwrite:
                with suppress(FileNotFoundError):
                    draft.chmod(path.stat().st_mode)  # a private file stays private
            else:
                path.touch(exist_ok=False)  # claim the name, in case it was taken meanwhile
            draft.replace(path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
