"""Which strings are numbers, and their values."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_SPACES = " '’\xa0\u202f\u2009"
_THOUSANDS = {".": f"[{_SPACES},]", ",": f"[{_SPACES}.]"}  # by decimal mark


def _pattern(decimal: str) -> str:
    point = re.escape(decimal)
    whole = rf"(\d+|[1-9]\d{{0,2}}({_THOUSANDS[decimal]}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"^[-+−]?(({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)$"


def matching(strings: Any, pattern: str) -> Any:
    return strings.filter(pc.match_substring_regex(strings, pattern))


def all_match(strings: Any, pattern: str) -> bool:
    """The first string alone usually shows that they do not."""
    matches = (pc.match_substring_regex(part, pattern) for part in (strings[:1], strings))
    return all(pc.all(match, min_count=0).as_py() for match in matches)


def cast(values: Any, kind: Any) -> Any:
    """None unless Arrow can convert them all. Here too, the first is tried first."""
    try:
        values[:1].cast(kind)
        return values.cast(kind)
    except pa.ArrowInvalid:
        return None


def integers(strings: Any) -> Any:
    """None unless each is written in the shortest way, so that no two ids become one."""
    numbers = cast(strings, pa.int64())
    if numbers and all_match(strings.filter(pc.less(strings, "1")), r"^(0|-[1-9]\d*)$"):
        return numbers
    return None


def parse(strings: Any, decimal: str) -> Any:
    """Their values, or None unless all are numbers under this decimal mark."""
    if decimal == "." and (floats := cast(strings, pa.float64())):
        return None if pc.any(pc.is_nan(floats)).as_py() else floats  # nan may be a name
    if not all_match(strings, _pattern(decimal)):
        return None
    bare = pc.replace_substring_regex(strings, _THOUSANDS[decimal], "")
    bare = pc.replace_substring(bare, ",", ".")
    bare = pc.replace_substring(bare, "−", "-")
    return integers(bare) or bare.cast(pa.float64())


def readings(strings: Any, decimals: str = ".,") -> dict[str, Any]:
    """Their values under each decimal mark that makes numbers of them all."""
    return {decimal: values for decimal in decimals if (values := parse(strings, decimal))}
