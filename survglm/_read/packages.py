"""Read Stata, SPSS and SAS files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survglm._messages import listed, warn
from survglm._read.libraries import library
from survglm._read.numbers import compact
from survglm._read.options import Options
from survglm._read.stored import Content
from survglm.errors import DataWarning

_READERS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xpt": "read_xport"}
_DAY = 86400.0
_SAS_DATES = (
    ("DATETIME|DATEAMPM|DTDATE|NLDATM|MDYAMPM|[EB]8601D[TNZX]|IS8601D[TNZ]", "1960-01-01", 1.0),
    (
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?(\d|\.|$)|[EB]8601DA|IS8601DA|MONYY"
        "|YYMON|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDFD[DE]",
        "1960-01-01",
        _DAY,
    ),
)
_DATES = {
    "stata": (("%-?t[cC]", "1960-01-01", 0.001), ("%-?t?d", "1960-01-01", _DAY)),
    "spss": (("[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1.0),),
    "sas": _SAS_DATES,
    "xpt": _SAS_DATES,
}
"""For each program: the display formats of dates, their origin, and their unit in seconds."""


def read_package(file: Path, kind: str, options: Options) -> Content:
    """Return the columns and their value labels. Declared missing codes are missing."""
    pyreadstat = library("pyreadstat", "Stata, SPSS and SAS")
    encoding = options.encoding and re.sub(r"(?i)^latin.1$", "latin1", options.encoding)
    frame, meta = getattr(pyreadstat, _READERS[kind])(
        str(file), encoding=encoding, disable_datetime_conversion=True
    )
    value_labels = dict(meta.variable_value_labels)
    if kind in ("sas", "xpt"):
        value_labels = _catalogue(pyreadstat, file, meta.original_variable_types, encoding)
    for name in frame.columns:
        stored = meta.readstat_variable_types[name]
        if stored == "string":
            continue
        numbers = frame[name].to_numpy(np.float64, na_value=np.nan)
        dates = _dates(numbers, kind, meta.original_variable_types.get(name) or "")
        if dates is not None:
            frame[name] = dates
            value_labels.pop(name, None)
        else:  # single precision stays so, or 0.3 would fall beyond a cut at 0.3
            frame[name] = compact(numbers.astype(np.float32) if stored == "float" else numbers)
    return frame, value_labels


def from_seconds(seconds: Any) -> Any:
    """Return seconds since 1970 as dates, in a coarser unit only if they are far off."""
    known = np.isfinite(seconds)
    micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    moments = np.where(known, micro.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    return moments.astype("datetime64[ns]") if (np.abs(micro) < 9e15).all() else moments


def _dates(numbers: Any, kind: str, shown: str) -> Any:
    """Return the dates that a display format makes of numbers, or None."""
    for pattern, origin, unit in _DATES[kind]:
        if re.match(pattern, shown):
            return from_seconds(numbers * unit + np.datetime64(origin, "s").astype(np.int64))
    if kind == "stata" and (period := re.match("%-?t([wmqh])", shown)):
        known = ~np.isnan(numbers)
        count = np.where(known, numbers, 0).astype(np.int64)
        if period[1] == "w":
            months, days = count // 52 * 12, count % 52 * 7
        else:
            months, days = count * {"m": 1, "q": 3, "h": 6}[period[1]], 0 * count
        starts = (np.datetime64("1960-01") + months).astype("datetime64[D]") + days
        return from_seconds(np.where(known, starts.astype(np.int64) * _DAY, np.nan))
    return None


def _catalogue(pyreadstat: Any, file: Path, formats: Any, encoding: str | None) -> dict[str, Any]:
    """Return SAS value labels from a catalogue beside the file."""
    beside = (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat"))
    path = next((path for path in beside if path.is_file()), None)
    if path is None:
        return {}
    try:
        known = pyreadstat.read_sas7bcat(str(path), encoding=encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        warn(f"The value labels in {listed([path.name])} cannot be read ({error}).", DataWarning)
        return {}
    known = {name.rstrip("."): codes for name, codes in known.items()}
    names = pd.Series(formats, dtype=object).dropna().str.rstrip("0123456789.")
    return {column: known[name] for column, name in names.items() if name in known}
