"""Delimited text: its encoding, its delimiter and its cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from abm.io.grids import HEAD, CellGrid, Cells, columns_of
from abm.io.reading_log import Places, ReadingLog, file_error
from abm.messages import give

MAX_COLUMNS = 20_000
MAX_CELLS = 400_000_000
ARROW_FROM = 500_000
"""Characters from which the rows below the head are split by Arrow, which is quicker but takes only regular rows."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_Row = tuple[int, list[str]]


def decode(data: bytes, name: str, encoding: str | None, log: ReadingLog) -> str:
    """The text of a file, with Unix line ends. What the file marks comes first, then UTF-8, then ``encoding``."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        place = f"{name}, line {data.count(10, 0, error.start) + 1}"
        if marked:
            raise file_error(place, f"the file is marked as {marked}, but this line is not.") from None
        text = _code_page(data, place, encoding, log)
    if "\0" in text.rstrip("\0"):
        raise file_error(name, "this is not a text file, nor in another format that is known. Export the table as CSV.")
    text = text.rstrip("\0").lstrip("\ufeff")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _code_page(data: bytes, place: str, encoding: str | None, log: ReadingLog) -> str:
    advice = (
        "To name its code page, "
        + give("encoding")
        + " (cp1250 Central European, cp1251 Cyrillic, ...), or save it as UTF-8."
    )
    try:
        text = data.decode(encoding or "cp1252")
    except UnicodeError:
        raise file_error(place, f"the text is not {encoding or 'UTF-8 or Western European'}. " + advice) from None
    if not encoding:
        # Western words do not run four accented letters together, nor put signs such as ³ or ƒ between letters.
        if re.search(r"[\x80-\uffff]{4}|[A-Za-z][\xa1-\xb3\xb5-\xb6\xb8-\xbfƒ‚„†‡‰][a-z]|[ÃÂ][\x80-\xbf]", text):
            raise file_error(place, "the text is not UTF-8, and does not read as Western European. " + advice)
        log.note(
            f"{place}: not UTF-8, so read as Western European (cp1252). If names look wrong, " + give("encoding") + "."
        )
    return text


def split(text: str, name: str, is_header: Callable[[list[str]], bool], log: ReadingLog) -> CellGrid:
    """The cells of a delimited file. The delimiter is the one under which a row ``is_header``, if there is one."""
    hint = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = "\n" + text[hint.end() :] if hint else text
    delimiter = hint[1] if hint else _delimiter(text, name, is_header)
    rows = _rows(text, name, delimiter, log)
    head = list(islice(rows, HEAD))
    _check_one_delimiter(head, name, delimiter, is_header)
    blocks = [_block(head, name)]
    if len(text) >= ARROW_FROM and (rest := _arrow_block(text, delimiter, blocks[0][0])):
        blocks.append(rest)
    else:
        while chunk := list(islice(rows, 50_000)):
            blocks.append(_block(chunk, name))

    lines = np.concatenate([numbers for numbers, _ in blocks])
    width = max(len(columns) for _, columns in blocks)
    _check_size(name, len(lines), width)
    columns = [
        pa.concat_arrays([part[k] if k < len(part) else _text([""] * len(numbers)) for numbers, part in blocks])
        for k in range(width)
    ]
    return CellGrid([Cells(column) for column in columns], Places(name, "line", lines, log), delimiter=delimiter)


def _delimiter(text: str, name: str, is_header: Callable[[list[str]], bool]) -> str:
    top = "\n".join(text[:2_000_000].split("\n", HEAD)[:HEAD])
    regularity: dict[str, float] = {}
    # A comma comes late, since it also turns up inside numbers; a space is the last resort.
    for delimiter in _DELIMITERS:
        rows = [row for _, row in _rows(top, name, delimiter) if any(row)]
        if any(len(row) > 1 and is_header(row) for row in rows) and (delimiter != " " or not any(regularity.values())):
            return delimiter
        widths = Counter(len(row) for row in rows if len(row) > 1)
        lacks_corner = len(widths) == 2 and len(rows[0]) + 1 == len(rows[-1])  # as R writes row names
        regularity[delimiter] = (max(widths.values(), default=0) + lacks_corner) / max(len(rows), 1)
    space = regularity.pop(" ")
    best = max(regularity, key=lambda delimiter: regularity[delimiter] + 0.2 * (delimiter != ","))
    return best if regularity[best] else "," if regularity[","] or space < 0.8 else " "


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end


def _rows(text: str, name: str, delimiter: str, log: ReadingLog | None = None) -> Iterator[_Row]:
    """Each row and its line. Without ``log`` this is only a trial, which ends quietly at a fault."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    lines: list[str] = []
    try:
        for row in reader:
            if log and reader.line_num > line:
                lines = lines or text.split("\n")
                _check_quotes(lines[line - 1 : reader.line_num], len(row), delimiter, f"{name}, line {line}", log)
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        if log:
            raise file_error(f"{name}, line {line}", 'a cell opens a quote (") here that is not closed.') from None


def _check_quotes(lines: list[str], width: int, delimiter: str, place: str, log: ReadingLog) -> None:
    """A row may span lines if its quotes close where cells end. One that is never closed swallows the rows below."""
    mark = re.escape(delimiter)
    cell = f'(?: *"(?:[^"]|"")*+" *|(?! *")[^{mark}\\n]*)'
    if not re.fullmatch(f"{cell}(?:{mark}{cell})*", "\n".join(lines)):
        raise csv.Error
    if width > 1 and all(line.count(delimiter) == width - 1 and re.search(rf"{mark} *-?\d", line) for line in lines):
        log.note(
            f'{place}: a quote (") joins {len(lines):,} lines into one row, though each looks like a row of its own. '
            "If they are, remove the quotes."
        )


def _check_one_delimiter(head: list[_Row], name: str, delimiter: str, is_header: Callable[[list[str]], bool]) -> None:
    """Refuse rows that are separated in another way than their header."""
    top = next((k for k, (_, row) in enumerate(head) if len(row) > 1 and is_header(row)), len(head))
    below = [(line, row) for line, row in head[top + 1 :] if any(row)]
    if below and all(len(row) == 1 for _, row in below):
        for other in _DELIMITERS:
            if all(len(row[0].split(other)) == len(head[top][1]) for _, row in below):
                marks = f"by {_DELIMITERS.get(delimiter, delimiter)}, but the rows below it by {_DELIMITERS[other]}"
                raise file_error(f"{name}, line {below[0][0]}", f"the header is separated {marks}. Use one throughout.")


def _text(cells: Any) -> Any:
    return pa.array(cells, pa.large_string())


def _check_size(name: str, rows: int, width: int) -> None:
    if width > MAX_COLUMNS or rows * width > MAX_CELLS:
        limits = f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        raise file_error(
            name, f"{rows:,} rows of {width:,} columns is beyond the limit of {limits}. Give a list, not a matrix."
        )


def _block(rows: list[_Row], name: str) -> tuple[Any, list[Any]]:
    _check_size(name, len(rows), max((len(row) for _, row in rows), default=0))
    lines = np.array([line for line, _ in rows], dtype=np.int64)
    return lines, [_text(column) for column in columns_of([row for _, row in rows])]


def _arrow_block(text: str, delimiter: str, head_lines: Any) -> tuple[Any, list[Any]] | None:
    """The rows below the head, or None if they are irregular in any way."""
    from pyarrow import csv as arrow_csv

    if len(head_lines) < HEAD or head_lines[-1] != HEAD or delimiter == " " or f'{delimiter} "' in text:
        return None
    start = 0
    for _ in range(HEAD):
        start = text.find("\n", start) + 1 or len(text)
    if text.count('"', 0, start) % 2:
        return None
    body = text[start:].rstrip("\n").encode()
    names = [f"f{k}" for k in range(min(body[: body.find(b"\n")].count(delimiter.encode()) + 1, MAX_COLUMNS))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(autogenerate_column_names=True, block_size=2**24),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count(b"\n") + 1 or table.num_columns > len(names):
        return None
    return np.arange(table.num_rows) + HEAD + 1, [column.combine_chunks() for column in table.columns]
