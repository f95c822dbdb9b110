"""From a file on disk to its plain content: decompressed, and as UTF-8 if it is text."""

import bz2
import codecs
import gzip
import lzma
import re
import tarfile
import zipfile
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from bikit._base import checks, memory
from bikit.errors import DataError
from bikit.tables import _formats

MAX_BYTES = 8 * 2**30

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_MARKS = {  # of the byte order
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8",
}
# What Western text does not hold: UTF-8 sequences, bytes that its code page lacks, a run of
# accented letters, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    rb"[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}"
    rb"|[A-Za-z][\x86-\x89\xa1-\xa5\xaf\xb1\xb3\xb6\xb9\xbc-\xbf][a-z]|\b[\xaf\xa3][a-z\xf3]"
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def too_large(problem: str) -> DataError:
    return DataError(
        f"{problem}. Convert it to a folder of Parquet files, and give that folder to bk.Panel."
    )


def require_size(size: int) -> None:
    """Reading takes up to three times a file's size."""
    if size > (limit := min(MAX_BYTES, memory.capacity() / 3)):
        why = "" if limit == MAX_BYTES else " with this much memory"
        raise too_large(f"It holds over {limit / 2**30:.3g} GB, which is the limit{why}")


def _drained(stream: Any) -> bytes:
    """Read in blocks, so that an archive is refused before it fills the memory."""
    content = BytesIO()
    while content.write(stream.read(2**24)):
        require_size(content.tell())
    return content.getvalue()


def _only_member(names: list[str]) -> str:
    files = [n for n in names if not PurePosixPath(n).name.startswith(".") and n[-1] != "/"]
    if len(files) != 1:
        raise DataError(
            f"The archive holds {len(files)} files ({checks.examples(files)}). Unpack the one "
            "that you want."
        )
    return files[0]


def content(source: Any) -> bytes:
    """Of a path, an open file or bytes, without any compression."""
    if isinstance(source, Path):
        require_size(source.stat().st_size)
        source = source.read_bytes()
    data = source.read() if hasattr(source, "read") else source
    if not isinstance(data, str | bytes | bytearray | memoryview):
        raise DataError(f"Give a path, an open file or bytes, not a {type(source).__name__}.")
    data = data.encode() if isinstance(data, str) else bytes(data)
    with _formats.reading("an archive"):
        for _ in range(3):  # as in a tar inside a gzip inside a zip
            if stream := _inside(data):
                data = _drained(stream)
    return data


def _inside(data: bytes) -> Any:
    """The file that an archive holds, opened. None for anything else, such as a zipped workbook."""
    for start, opener in _OPENERS.items():
        if re.match(start, data):
            return opener(BytesIO(data))
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(BytesIO(data))
        require_size(sum(member.file_size for member in archive.infolist()))
        if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return archive.open(_only_member(archive.namelist()))
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:100]:
        tar = tarfile.TarFile(fileobj=BytesIO(data))
        return tar.extractfile(_only_member([member.name for member in tar if member.isfile()]))
    return None


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if re.match(mark, data):
            return name
    head = data[:2000]
    for name, high, low in (("utf-16-be", 0, 1), ("utf-16-le", 1, 0)):
        is_mostly_latin = head[high::2].count(0) > len(head) / 6 > 5 * head[low::2].count(0)
        if is_mostly_latin and not _CONTROL.search(head.decode(name, "ignore").encode()):
            return name
    if len(_CONTROL.findall(head)) > 1 + len(head) / 50:
        raise DataError(
            "It is a binary file of an unknown kind. Export it again as CSV, Excel, Stata, SAS, "
            "SPSS, R's rds, Parquet or Feather."
        )
    if data.isascii():
        return "ascii"
    try:
        data.decode()
    except UnicodeDecodeError:
        if strange := _NOT_WESTERN.search(data):
            line = data.count(b"\n", 0, strange.start()) + 1
            raise DataError(
                f"Line {line} is neither UTF-8 nor Western European text. Name its code page, as "
                "in encoding='cp1250' for Central European, 'cp1251' for Cyrillic or 'cp1252' "
                "for Western."
            ) from None
        return "cp1252"
    return "utf-8"


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Also remove a byte-order mark and a DOS end-of-file mark, and end all lines alike."""
    name = encoding or _encoding(data)
    try:
        if encoding or name != "ascii":
            data = data.decode(name).encode().removeprefix(codecs.BOM_UTF8)
    except (LookupError, UnicodeError) as error:
        raise DataError(f"It is not {name} text ({error}). Pass the right encoding=.") from None
    if b"\0" in data:
        line = data.count(b"\n", 0, data.find(b"\0")) + 1
        raise DataError(
            f"Line {line} holds a zero byte, which text does not. Remove it if it is padding, or "
            "export the file again if it is damaged. For UTF-16, pass encoding='utf-16'."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")
