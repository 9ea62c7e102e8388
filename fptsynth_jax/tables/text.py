"""Text files as they are saved: compression, encodings, line ends, delimiters and quotes."""

import codecs
import csv
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from itertools import islice
from lzma import LZMAError
from typing import IO, Any

from ..errors import DataError

PathLike = str | os.PathLike[str]
Record = tuple[int, list[Any]]  # a line number, and the cells that start on that line

DELIMITERS = (",", ";", "\t", "|")
_MAX_TEXT = 2**28  # characters of a file that is read whole
_PROBE = 2**16
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FALLBACK = "fptsynth-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a stray byte in one row changes the reading of no other."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_FALLBACK, _as_windows_1252)


@contextmanager
def open_bytes(path: PathLike) -> Iterator[IO[bytes]]:
    """A file's bytes, decompressed if need be. Any failure to read becomes a DataError."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open(path, "rb", buffering=_PROBE))
            for magic, module in _COMPRESSIONS.items():
                if stream.peek(len(magic)).startswith(magic):
                    stream = stack.enter_context(io.BufferedReader(import_module(module).open(stream), _PROBE))
            yield stream
    except FileNotFoundError:
        raise DataError(f"there is no file {os.fspath(path)!r}. Check its name and folder.") from None
    except (OSError, EOFError, zlib.error, LZMAError) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise DataError(f"cannot read {os.fspath(path)!r}: {reason}.") from None


@contextmanager
def open_text(path: PathLike, encoding: str | None = None) -> Iterator[IO[str]]:
    """A file's text, with every line end as \\n. Without `encoding`: UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with open_bytes(path) as stream:
        head = stream.peek(_PROBE)[:_PROBE]  # type: ignore[attr-defined]
        name = next((name for mark, name in _MARKS if head.startswith(mark)), None) or encoding or _guess(head, path)
        try:
            text = io.TextIOWrapper(stream, name, _FALLBACK if encoding is None and "utf-8" in name else "strict")
        except LookupError:
            raise DataError(f"{name!r} is not an encoding. Give one such as utf-8, cp1252 or shift_jis.") from None
        try:
            yield text
        except UnicodeError:
            raise DataError(f"{path} is not valid {name}. Name its encoding with encoding= (--encoding).") from None


def _guess(head: bytes, path: PathLike) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")) or (
        len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 8 + len(head) / 20
    ):
        raise DataError(f"{path} is not a text file. Unpack it, or save it as CSV.")
    # Western text has accents one or two at a time; whole words of high bytes are another alphabet's code page.
    text = head.decode("utf-8", "surrogateescape")
    runs = [len(run) for run in re.findall("[^\0-\x7f]+", text) if re.search("[\udc80-\udcff]", run)]
    if sum(run for run in runs if run > 2) > sum(runs) / 2:
        raise DataError(
            f"{path} is in none of UTF-8, UTF-16 and Windows-1252. Save it as UTF-8, "
            "or name its encoding with encoding= (--encoding), such as cp1251 or shift_jis."
        )
    return "utf-8"


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The whole of a small text file, less a code fence around it."""
    with open_text(path, encoding) as stream:
        text = stream.read(_MAX_TEXT + 1).removeprefix("\ufeff").rstrip("\x1a")
    if len(text) > _MAX_TEXT:
        raise DataError(f"{path} has over {_MAX_TEXT:,} characters. Check that it is the right file.")
    return re.sub(r"(?m)^```\w*$", "", text) if text.lstrip().startswith("```") else text


def split_records(lines: Iterable[str], delimiter: str, source: PathLike, first_line: int = 1) -> Iterator[Record]:
    """The records of delimited text, empty ones included. Reads no line before it is needed."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for line in lines:
            taken.append(line.replace("\0", ""))
            yield taken[-1]

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1:  # a stray quote would otherwise swallow the rows that follow it
                unpadded = (re.sub(r'" +', '"', line) for line in taken)
                list(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield first_line, cells if taken[0].strip(" \n") else []  # so that only "" in quotes is one empty cell
            first_line += len(taken)
            taken.clear()
    except csv.Error:
        raise DataError(
            f"line {first_line} of {source} opens a quote that is not closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Mend that line."
        ) from None


def is_empty(cells: list[Any]) -> bool:
    """Whether a record holds nothing: blanks, bare delimiters, a code fence or DOS's end-of-file mark."""
    text = "".join(map(str, cells)).strip()
    return text in ("", "\x1a") or (text.startswith("```") and len(cells) == 1)


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the most lines into the same number of cells, or a comma where none cuts half."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        return declared[1]
    bare = [line for line in re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n") if line.strip()]

    def score(delimiter: str) -> tuple[int, int]:
        cuts, agreeing = Counter(line.count(delimiter) for line in bare if delimiter in line).most_common(1)[0]
        maybe_decimal = delimiter == "," and not any(re.search(r"\D,|,\D", line) for line in bare)
        return agreeing, 0 if maybe_decimal else cuts

    common = [mark for mark in DELIMITERS if 2 * sum(mark in line for line in bare) >= max(len(bare), 1)]
    return max(common, key=score, default=",")


def common_width(records: list[Record]) -> int:
    """The most frequent number of cells, the larger on a tie."""
    counts = Counter(len(cells) for _, cells in records)
    return max(counts, key=lambda width: (counts[width], width))


def unpad(cells: list[str]) -> list[str]:
    """Names without padding. A trailing space that few of them have is part of the name."""
    padded = 2 * sum(cell != cell.strip() for cell in cells) >= len(cells)
    return [cell.strip() if padded or not cell.strip() else cell.lstrip("\ufeff") for cell in cells]


def read_records(path: PathLike, encoding: str | None = None, delimiter: str | None = None) -> list[Record]:
    """A small public table, header first, without title, empty rows, index column or trailing delimiters."""
    lines = io.StringIO(read_text(path, encoding)).readlines()
    split = split_records(lines, delimiter or find_delimiter(lines[:1000]), path)
    records = [(line, cells) for line, cells in split if not is_empty(cells)]
    if not records:
        raise DataError(f"{path} is empty. Check that it is the right file.")
    filled = [sum(bool(cell.strip()) for cell in cells[1:]) for _, cells in islice(records, 30)]
    records = records[filled.index(max(filled)) :] if filled[0] < max(filled) else records
    header = records[0][1]
    first = int(is_index_name(header[0]) and len(header) > 2)
    width = max(i + 1 for _, cells in records for i, cell in enumerate(cells) if cell.strip())
    columns = [unpad([cells[i] if i < len(cells) else "" for _, cells in records]) for i in range(first, width)]
    return [(line, list(cells)) for (line, _), cells in zip(records, zip(*columns, strict=True), strict=True)]


def is_index_name(name: str) -> bool:
    """Whether a header's first cell is what pandas and R write above row labels."""
    return name.strip() in ("", "Unnamed: 0")
