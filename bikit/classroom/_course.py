"""Handing the course to students: as a folder, or as Binder links."""

import re
from os import PathLike
from pathlib import Path
from urllib.parse import quote, urlsplit

from bikit._base import files, shipping
from bikit.errors import DataError


def notebooks(folder: str | PathLike | None = None) -> list[Path]:
    """The lessons in a folder, by default bikit's own."""
    folder = shipping.folder("lessons") if folder is None else Path(folder).expanduser()
    if not (found := sorted(folder.resolve().glob("*.ipynb"))):
        raise DataError(f"There is no notebook in {folder}.")
    return found


def example_files() -> dict[str, bytes]:
    """The data files that the lessons expect beside them, and none that a reader has put there."""
    example = shipping.folder("lessons") / "example-jobs.csv"
    return {example.name: example.read_bytes()}


def copy_lessons(folder: str | PathLike) -> dict[Path, str]:
    """Copy the course into a folder. A file that is already there is never replaced.

    Returns
    -------
    dict
        For each file, "copied", "up to date" or "kept your version".
    """
    return hand_out(
        {file.name: file.read_bytes() for file in notebooks()} | example_files(), folder
    )


def hand_out(contents: dict[str, bytes], folder: str | PathLike) -> dict[Path, str]:
    """Write those of the files that the folder lacks, and say what became of each."""
    target, actions = files.as_folder(folder), {}
    for name, content in contents.items():
        path = target / name
        if path.exists():
            actions[path] = "up to date" if path.read_bytes() == content else "kept your version"
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            files.write(path, content)
            actions[path] = "copied"
    return actions


def binder_links(repository: str, ref: str = "HEAD", folder: str = "lessons") -> dict[str, str]:
    """A mybinder.org link for each lesson, in a public repository that has bikit's ``binder/``.

    Parameters
    ----------
    repository : str
        The address from which it is cloned.
    ref : str
        A branch, tag or commit.
    folder : str
        Where the notebooks are in it.
    """
    return {
        file.stem: binder_link(repository, ref, f"{folder}/{file.name}") for file in notebooks()
    }


def binder_link(repository: str, ref: str, notebook: str) -> str:
    url = urlsplit(re.sub(r"^(?:ssh://)?git@([^:/]+)[:/]", r"https://\1/", repository.strip()))
    host, path = (url.hostname or "").removeprefix("www."), url.path.strip("/")
    name = path.removesuffix(".git")
    if url.scheme not in ("http", "https") or not host or not path:
        raise DataError(
            f"{repository!r} is not a repository's address, which starts with https://."
        )
    if url.username:
        raise DataError("The address holds a login, which every link would publish. Remove it.")
    if (host == "github.com" and name.count("/") != 1) or "/-/" in name:
        raise DataError("Give the address of the repository itself, and any branch as the ref.")
    providers = {"github.com": f"gh/{name}", "gitlab.com": f"gl/{quote(name, safe='')}"}
    spec = providers.get(host) or f"git/{quote(f'{url.scheme}://{url.netloc}/{path}', safe='')}"
    start = f"https://mybinder.org/v2/{spec}/{quote(ref, safe='')}?labpath="
    return start + quote(notebook.strip("./"), safe="")
