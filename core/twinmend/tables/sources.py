"""The rows of a delimited text file, a workbook or a Parquet file, each with its line number."""

import codecs
import csv
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TextIO

from twinmend.errors import InputError, shown
from twinmend.tables import parquet
from twinmend.tables.moments import TimeFormat
from twinmend.text import marked_encoding

Row = tuple[int, list[str]]
Rows = Generator[Row, None, None]

MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 64 * 2**30
MAX_COLUMNS = 2000

_MAX_LINE = 2**20
_MAX_SHARED_BYTES = 32 * 2**20  # of a workbook's parts that are held in memory whole
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 200
_GZIP = b"\x1f\x8b"
_OTHERWISE_PACKED = (b"BZh91AY&SY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Dialect:
    """What to assume where a file does not say."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time_format: TimeFormat | None = None
    timezone: str | None = None
    missing: Sequence[str] = ()  # numbers that stand for no reading
    cycle: float = 1.0  # seconds, where time is counted in cycles
    max_workbook_bytes: int = MAX_WORKBOOK_BYTES
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES


@dataclass(frozen=True)
class Source:
    """One file, or one sheet of a workbook."""

    path: Path
    kind: Literal["text", "gzip", "xlsx", "parquet"]
    sheet: str | None = None
    encoding: str = ""
    delimiter: str = ""
    notes: tuple[str, ...] = ()

    def rows(self) -> Rows:
        """Yield the rows that hold anything."""
        if self.kind == "parquet":
            return parquet.rows(self.path)
        return _sheet_rows(self.path, self.sheet) if self.sheet else self._text_rows()

    def _text_rows(self) -> Rows:
        with opened(self.path) as raw, io.TextIOWrapper(raw, self.encoding, newline="") as file:
            reader = _reader(_lines(file, self.encoding), self.delimiter)
            try:
                for cells in reader:
                    if any(cells) and "".join(cells).strip():
                        yield reader.line_num, cells
            except csv.Error as error:
                raise InputError(
                    f"line {reader.line_num}: {error}; is a quote left open?"
                ) from None


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def is_parquet(path: Path) -> bool:
    head = first_bytes(path)
    return head.startswith(parquet.MARK) and b"\0" in head  # text could begin with PAR1 too


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a file as bytes, unpacking it if it is gzip."""
    try:
        with (gzip.open if first_bytes(path).startswith(_GZIP) else open)(path, "rb") as file:
            yield file
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a damaged or unfinished gzip file") from None


def sources(path: Path, dialect: Dialect) -> list[Source]:
    head = first_bytes(path)
    if is_parquet(path):
        return [Source(path, "parquet")]
    if head.startswith(_OLD_EXCEL):
        raise InputError("is an old or encrypted Excel file; save it as .xlsx or CSV")
    if head.startswith(b"PK\x03\x04"):
        _check_expansion(path, dialect.max_workbook_bytes)
        with closing(_workbook(path)) as workbook:
            sheets = sorted(workbook.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
            return [Source(path, "xlsx", sheet.title) for sheet in sheets]
    if head.startswith(_OTHERWISE_PACKED):
        raise InputError("is compressed, and not by gzip; unpack it first")
    if packed := head.startswith(_GZIP):
        head = _unpacked_head(path, dialect.max_unpacked_bytes)
    encoding, notes = _encoding(path, head, dialect.encoding)
    with opened(path) as raw, io.TextIOWrapper(raw, encoding, newline="") as file:
        lines = list(itertools.islice(_lines(file, encoding), _SNIFFED_LINES))
    return [Source(path, "gzip" if packed else "text", None, encoding, _delimiter(lines), notes)]


def _unpacked_head(path: Path, limit: int) -> bytes:
    with opened(path) as file:
        head: bytes = file.read(4096)
        if head.startswith((b"PK\x03\x04", parquet.MARK, _GZIP)) or head[257:262] == b"ustar":
            raise InputError("holds an archive or a binary file, not text; unpack it first")
        if file.seek(limit + 1) > limit:
            raise InputError(f"unpacks to more than {limit:,} bytes")
    return head


def _encoding(path: Path, head: bytes, given: str | None) -> tuple[str, tuple[str, ...]]:
    if marked := marked_encoding(head):
        return marked, ()
    if given:
        try:
            b"a".decode(given, errors="ignore")
        except (LookupError, ValueError):
            raise InputError(f"encoding: {shown(given)} is not a known text encoding") from None
        return given, ()
    decoder = codecs.getincrementaldecoder("utf-8")()
    with opened(path) as file:
        try:
            while block := file.read(2**20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252", (
                "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give "
                "its `encoding`.",
            )
    return "utf-8", ()


def _lines(file: TextIO, encoding: str) -> Iterator[str]:
    number = 0
    try:
        while line := file.readline(_MAX_LINE):
            number += 1
            if len(line) == _MAX_LINE:
                raise InputError(f"line {number}: is longer than {_MAX_LINE:,} characters")
            # Joined files have a mark in the middle, and loggers that crash leave NULs.
            line = line.strip("\ufeff\x1a\x00")
            yield "\n" if line.startswith(("# ", "```")) else line
    except UnicodeError:
        raise InputError(
            f"is not {encoding} text after line {number}; give its `encoding`"
        ) from None


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    """Choose the one that cuts most lines into the same number of cells."""
    if lines and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', lines[0])):
        return declared[1]
    filled = [line for line in lines if line.strip()]

    def regularity(delimiter: str) -> float:
        try:
            widths = Counter(len(cells) for cells in _reader(filled, delimiter))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0) / len(filled)

    if not filled:
        raise InputError("is empty")
    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    # Decimal commas and spaces in names cut regularly too, so an earlier delimiter wins if it can.
    return next(
        (d for d, score in scores.items() if score >= 0.5), max(",\t;", key=scores.__getitem__)
    )


def _check_expansion(path: Path, limit: int) -> None:
    """The sizes can be trusted: unzipping stops where an entry says that it ends."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("is a damaged workbook or archive") from None
    in_memory = sum(
        size for name, size in sizes.items() if not re.match("xl/(worksheets|media)/", name)
    )
    for size, most in ((sum(sizes.values()), limit), (in_memory, min(limit, _MAX_SHARED_BYTES))):
        if size > most:
            raise InputError(f"the workbook expands past {most:,} bytes; save it as CSV")


def _workbook(path: Path) -> Any:
    import openpyxl

    file = path.open("rb")  # by name, openpyxl would insist on the ending .xlsx
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # a damaged file can fail anywhere in it
        file.close()
        raise InputError(f"is not a readable .xlsx workbook ({shown(str(error))})") from None


def _sheet_rows(path: Path, title: str) -> Rows:
    with closing(_workbook(path)) as workbook:
        sheet = workbook[title]
        sheet.reset_dimensions()  # writers often get them wrong
        try:
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells = ["" if value is None else str(value) for value in values]
                if "".join(cells).strip():
                    yield number, cells
        except Exception as error:
            raise InputError(f"sheet {shown(title)} is damaged ({shown(str(error))})") from None
