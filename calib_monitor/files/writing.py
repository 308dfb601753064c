"""Writing tables in which no text can become a spreadsheet formula."""

import gzip
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from calib_core.blocks import by_key
from calib_core.errors import InputError
from calib_monitor.errors import OperationalError
from calib_monitor.files.folder import find_folder
from calib_monitor.shelf import Shelf

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")

# A signed number, such as -0.5, is no formula and must stay a number.
_FORMULA = re.compile(r"(?![-+][\d.,]+(?:[eE][-+]?\d+)?%?\Z)(?:\s*[-+=@＝＋－＠]|[\t\r])")
# A spreadsheet set to another separator starts a cell after it, whatever the quotes say.
_INNER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[-+=@＝＋－＠])")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write CSV, TSV (either may be gzipped) or Parquet, as the name says, whole or not at all."""
    write_pieces([frame], path)


def write_pieces(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """The same for a table in pieces. They wait on a shelf until all columns are known."""
    suffix, shelf = table_suffix(path), Shelf()
    first, *second = islice(rest := iter(frames), 2)
    fetchers = [*map(shelf.put, chain([first], second, rest))] if second else [lambda: first]
    names = list(dict.fromkeys(name for fetch in fetchers for name in fetch().columns))
    with replacing(path) as draft:
        if suffix == ".parquet":
            _write_parquet(fetchers, draft) if second else first.to_parquet(draft, index=False)
            return
        separator = "\t" if suffix.startswith(".tsv") else ","
        with draft.open("wb") as file:
            for at, fetch in enumerate(fetchers):
                frame = fetch().reindex(columns=names) if second else first
                content = csv_text(frame, separator, header=not at).encode()
                file.write(gzip.compress(content, 6) if suffix.endswith(".gz") else content)


def _write_parquet(fetchers: Sequence[Callable[[], pd.DataFrame]], path: Path) -> None:
    def tables() -> Iterator[pa.Table]:
        return (pa.Table.from_pandas(fetch(), preserve_index=False) for fetch in fetchers)

    kinds = by_key({field.name: pa.schema([field]) for field in own.schema} for own in tables())
    schema = pa.schema([_common(name, own) for name, own in kinds.items()])
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for table in tables():
            found = dict(zip(table.column_names, table.columns, strict=True))
            columns = [found.get(x.name, pa.nulls(len(table))).cast(x.type) for x in schema]
            writer.write_table(pa.table(columns, schema=schema))


def _common(name: str, kinds: list[pa.Schema]) -> pa.Field:
    """Text, where the files of a folder hold things of no common type."""
    try:
        return pa.unify_schemas(kinds, promote_options="permissive").field(0)
    except pa.ArrowException:
        return pa.field(name, pa.large_string())


def table_suffix(path: Path) -> str:
    """The ending that decides the format. Ask early, to refuse a name before any long work."""
    for suffix in _SUFFIXES:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"cannot write {path.name}; its name must end in {', '.join(_SUFFIXES)}")


def csv_text(frame: pd.DataFrame, separator: str = ",", *, header: bool = True) -> str:
    """The table as CSV, with an apostrophe before any text that a spreadsheet would run."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_inert).array)
    names = [str(_inert(name)) for name in frame.columns] if header else False
    # With these line ends a lone carriage return in a value is quoted too.
    return safe.to_csv(index=False, header=names, sep=separator, lineterminator="\r\n")


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * bool(_FORMULA.match(value)) + _INNER_FORMULA.sub("'", value)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is complete."""
    _require_place(path)
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OperationalError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def refuse_overwriting(source: Path, *outputs: Path | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would destroy a file."""
    folder = find_folder(source)
    taken = [part.path for part in folder.parts] if folder else [source]
    for path in filter(None, outputs):
        for other in taken:
            linked = path.exists() and other.exists() and path.samefile(other)
            if linked or path.resolve() == other.resolve():
                raise InputError(f"writing {path} would overwrite {other}; choose another name")
        _require_place(path)
        taken.append(path)


def _require_place(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
