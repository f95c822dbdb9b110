"""R's files. A column there is a bare vector, whose attributes say what it means."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import extras
from bikit.errors import DataError
from bikit.tables._options import Options
from bikit.tables._types import DAY, SECOND, Declared, Stored, elapsed


def _declared(values: Any, about: dict[str, Any]) -> Declared:
    classes = about.get("class", ())
    if "factor" in classes:
        codes = np.ma.filled(values, 0) - 1
        values = pd.Series(pd.Categorical.from_codes(codes, about["levels"], "ordered" in classes))
    elif "Date" in classes:
        values = elapsed(values, DAY, "1970-01-01")
    elif "POSIXct" in classes:
        instants = elapsed(values, SECOND, "1970-01-01").dt.tz_localize("UTC")
        zone = str(about.get("tzone", [""])[0]) or "UTC"
        values = instants.dt.tz_convert(zone).dt.tz_localize(None)
    elif "integer64" in classes:
        values = np.ma.masked_equal(values.view("int64"), -(2**63))
    missing = list(about.get("na_values", []))  # these and the labels are haven's
    if "na_range" in about:
        low, high = about["na_range"]
        missing += list(np.unique(values[(low <= values) & (values <= high)]))
    has_labels = "haven_labelled" in classes and "labels" in about
    labels = about["labels"].to_series() if has_labels else {}
    return Declared(values, {code: str(word) for word, code in labels.items()}, missing)


def read(data: bytes, options: Options) -> Stored:
    """The only data frame, or the one that ``sheet`` names. Nothing else is converted."""
    rdata = extras.require("rdata", "formats")
    is_workspace = data.startswith(b"RD")
    parsed = rdata.parser.parse_data(data, extension=".rda" if is_workspace else ".rds")

    def convert(node: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Exception while decoding")
            return rdata.conversion.convert(
                replace(parsed, object=node),
                default_encoding=options.encoding,
                force_default_encoding=bool(options.encoding),
            )

    def members(pairs: Any) -> dict[str, Any]:
        """A workspace, like an object's attributes, is a chain of named nodes."""
        named = {}
        while pairs and pairs.tag:
            name = convert(pairs.tag)
            named[name], pairs = pairs.value
        return named

    def is_frame(node: Any) -> bool:
        classes = members(node.attributes).get("class")
        return classes is not None and "data.frame" in convert(classes)

    objects = members(parsed.object) if is_workspace else {"": parsed.object}
    frames = [name for name, node in objects.items() if is_frame(node)]
    if not frames:
        raise DataError("It holds no data frame. In R, save one with saveRDS.")
    frame = objects[options.table(frames) if is_workspace else ""]
    about = members(frame.attributes)
    names = convert(about["names"]).tolist()
    rows = convert(about["row.names"])  # rows without names are stored as NA and their number

    def column(name: str) -> Declared:
        node = frame.value[names.index(name)]
        attributes = {key: convert(value) for key, value in members(node.attributes).items()}
        return _declared(convert(replace(node, attributes=None)), attributes)

    return Stored(
        names, column, pd.RangeIndex(abs(rows[1]) if np.ma.is_masked(rows) else len(rows))
    )
