"""A folder of generated files, which can be built again without harming what a user has edited.

The folder keeps a list of the checksums of what bikit wrote. A file that still has its checksum
is ours to replace or remove, and any other is the user's.
"""

import json
from collections.abc import Iterable, Mapping
from hashlib import sha256
from os import PathLike

from bikit._base import files

_LIST = ".bikit-files.json"


class Site:
    def __init__(self, folder: str | PathLike, overwrite: bool) -> None:
        self.folder, self.overwrite = files.as_folder(folder), overwrite
        try:
            self.written = dict(json.loads((self.folder / _LIST).read_bytes()))
        except (OSError, ValueError, TypeError):
            self.written = {}

    def untouched(self, name: str) -> bytes | None:
        """A file's content, if it is as bikit left it."""
        path = self.folder / name
        if name not in self.written or not path.is_file():
            return None
        if not path.resolve().is_relative_to(self.folder.resolve()):
            return None
        content = path.read_bytes()
        return content if sha256(content).hexdigest() == self.written[name] else None

    def require_ours(self, names: Iterable[str]) -> None:
        """Fail if writing these files would lose a user's work."""
        for name in names:
            if (self.folder / name).exists() and self.untouched(name) is None:
                files.require_free(self.folder / name, self.overwrite)

    def write(self, contents: Mapping[str, bytes], owns: tuple[str, ...] = ()) -> None:
        """Write all or nothing, and remove our outdated files whose names start as in `owns`."""
        changed = {name: new for name, new in contents.items() if not self._holds(name, new)}
        self.require_ours(changed)
        for name in [name for name in self.written if name.startswith(owns)]:
            if name not in contents and self.untouched(name) is not None:
                (self.folder / name).unlink()
                del self.written[name]
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in contents.items():
                if name in changed:
                    (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                    files.write(self.folder / name, content, overwrite=True)
                self.written[name] = sha256(content).hexdigest()
        finally:
            files.write(self.folder / _LIST, json.dumps(self.written).encode(), overwrite=True)

    def _holds(self, name: str, content: bytes) -> bool:
        path = self.folder / name
        return path.is_file() and path.read_bytes() == content
