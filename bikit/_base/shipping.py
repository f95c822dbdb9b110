"""Where the lessons, their keys and the data live, in a wheel or in a checkout."""

from pathlib import Path


def folder(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
