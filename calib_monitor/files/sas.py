"""SAS data sets and transport files, through pyreadstat."""

import io
import re
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyarrow as pa

from calib_core.arrays import Floats
from calib_core.errors import InputError
from calib_monitor.config import FileFormat
from calib_monitor.errors import missing_extra
from calib_monitor.files.refusals import damaged, limit_rows, limit_unpacked, option
from calib_monitor.files.table import Table
from calib_monitor.spelling.column import Column, trimmed
from calib_monitor.spelling.dates import Days

_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT = b"HEADER RECORD*******LIB"
_CPORT = b"**COMPRESSED**"
SAS = (_DATA_SET, _TRANSPORT, _CPORT)

_RECORD_BYTES = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB")
#: What the reader takes for each cell, beside its text.
_CELL_BYTES = 32
#: SAS keeps days or seconds since 1960, and only a column's format says so.
_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|[BE]8601D[NTXZ]|IS8601D[NTZ]"
)
_DAYS = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEKDAT[EX]"
    r"|WORDDAT[EX]|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|([BE]|IS)8601DA"
)
_ORIGIN = np.datetime64("1960-01-01", "s")


def read_sas(name: str, content: bytes, format: FileFormat) -> Table:
    if content.startswith(_CPORT):
        raise InputError(
            f"{name} was written by PROC CPORT, which only SAS reads; "
            "save the data set as sas7bdat, or with the XPORT engine"
        )
    if not find_spec("pyreadstat"):
        raise missing_extra(f"{name}, a SAS file,", "sas")
    import pyreadstat

    transport = content.startswith(_TRANSPORT)
    if transport:
        _require_one_whole_member(name, content)
    read: Any = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    options = {"encoding": format.encoding, "output_format": "dict"}
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, **options)
        _limit(name, about, len(content))
        values, about = read(io.BytesIO(content), disable_datetime_conversion=True, **options)
    except UnicodeError:
        raise _wrong_encoding(name) from None
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if re.search("encoding|character set", str(error)):
            raise _wrong_encoding(name) from None
        raise damaged(name, "SAS file", error) from None
    columns = [Column(title, _cells(values.pop(title), title, about)) for title in list(values)]
    if not columns:
        raise InputError(f"{name} has no columns; export it again")
    return Table(name, columns, np.arange(1, len(columns[0].cells) + 1), format)


def _require_one_whole_member(name: str, content: bytes) -> None:
    """A transport file states no number of rows, so the reader takes all that follows for rows."""
    if len(content) % _RECORD_BYTES:
        raise damaged(name, "SAS file", EOFError("it ends within a record"))
    if len(_MEMBER.findall(content)) > 1:
        raise InputError(f"{name} holds several data sets; export the one with the scored rows")


def _limit(name: str, about: Any, size: int) -> None:
    width = sum(about.variable_storage_width.values())
    rows = size // max(width, 1) if about.number_rows is None else about.number_rows
    limit_rows(name, rows)
    limit_unpacked(name, rows * (width + _CELL_BYTES * about.number_columns))


def _wrong_encoding(name: str) -> InputError:
    cure = option("encoding", "the code page's name, such as cp1252")
    return InputError(f"{name} holds text that cannot be decoded; {cure}")


def _cells(values: Sequence[object], title: str, about: Any) -> pa.Array:
    if about.readstat_variable_types[title] == "string":
        return trimmed(pa.array(values, pa.large_string()))
    numbers = np.array(values, dtype=np.float64)
    style = re.sub(r"\d*\.?\d*$", "", (about.original_variable_types[title] or "").upper())
    if _SECONDS.fullmatch(style):
        return pa.array(_moments(numbers))
    if _DAYS.fullmatch(style):
        return pa.array(_moments(numbers * 86_400).astype("datetime64[D]"))
    return pa.array(numbers, from_pandas=True)


def _moments(seconds: Floats) -> Days:
    valid = np.abs(seconds) < 1e12
    moments = _ORIGIN + np.floor(np.where(valid, seconds, 0)).astype("timedelta64[s]")
    return np.where(valid, moments, np.datetime64("NaT", "s"))
