"""Telling a file's format from its content, and handing it to the library that reads it. None of them runs code."""

from __future__ import annotations

import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from abm.errors import InputError, quoted
from abm.io import text
from abm.io.frames import Bundle
from abm.io.reading_log import ReadingLog, file_error
from abm.system import MAX_LINKS

_NOT_READ = {
    rb"RD[ABX][23]\n|[XB]\n[\0\2\3]\0\0[\0\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n": (
        'an R data file. In R, export the table with write.csv(x, "table.csv")'
    ),
    rb"\x80[\2-\5]|\(dp\d\n|ccopy_reg\n": (
        'a Python pickle, which is never opened since it can run code. Export the table with x.to_csv("table.csv")'
    ),
    rb"MATLAB 7\.3": 'a MATLAB 7.3 file. In MATLAB, use save("file.mat", "-v7"), writetable or writematrix',
    rb"\x89HDF\r\n": "an HDF5 file. Export the table as CSV or Parquet",
    rb"\$FL[23]@": "an SPSS file. In SPSS, choose File, Export, CSV Data",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file. In SAS, use PROC EXPORT with DBMS=CSV",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database. Export the table to Excel or as CSV",
    rb"%PDF-": "a PDF document. Copy the table into a spreadsheet, and save that",
    rb"(?s:PK\x03\x04.{26}[\w ./-]+\.npy)": "a NumPy archive. Save the one matrix with numpy.save",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed archive. Unpack it first",
}
_MARKUP_NOT_READ = {
    r"(?i)<(!doctype html|html|table)\b": "a web page. Open it in a spreadsheet, and save it as .xlsx or CSV",
    r"<\?xml": "XML, but neither GraphML nor GEXF. Export the table as .xlsx or CSV",
    r'(strict\s+)?(di)?graph\s*("[^"\n]*"|\w+)?\s*\{': "a Graphviz drawing. Export the graph as GraphML",
}
_GRAPHS = {
    "GraphML": r"(?s)(?=<).{0,4000}?<(\w+:)?graphml\b",
    "GEXF": r"(?s)(?=<).{0,4000}?<gexf\b",
    "GML": r"((#|Creator|Version).*\n\s*)*graph\s*\[\s*\w+\s",
    "Pajek": r"(?i)((%|\*network).*\n\s*)*\*vertices\s+\d",
}
_JSON = r'\[\s*[\[{]|\{\s*"|(\[\s*\]|\{\s*\})\s*$'


def parse(data: bytes, name: str, encoding: str | None, log: ReadingLog) -> Any:
    """A table, a matrix, a ``Bundle`` or a graph; or the bytes as they are, if they may be delimited text."""
    for mark, (kind, reader) in _BINARY.items():
        if re.match(mark, data):
            return _guarded(kind, name, lambda: reader(data, name))  # noqa: B023
    start = data[:16_000].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    for kind, pattern in _GRAPHS.items():
        if re.match(pattern, start):
            from abm.io.graph_files import read_graph

            return _guarded(kind, name, lambda: read_graph(kind, data, name, encoding, log))  # noqa: B023
    if re.match(_JSON, start):
        return _guarded("JSON", name, lambda: _json(text.decode(data, name, encoding, log), name))
    found = [what for mark, what in _NOT_READ.items() if re.match(mark, data)]
    found += [what for pattern, what in _MARKUP_NOT_READ.items() if re.match(pattern, start)]
    if found:
        raise file_error(name, f"this is {found[0]}.")
    return data


def _guarded(kind: str, name: str, read: Callable[[], Any]) -> Any:
    """What a library reads, or an error that names the format."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read()
    except InputError:
        raise
    except Exception as error:  # given a damaged file, the libraries raise errors of every type
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise file_error(name, f"this {kind} file is damaged or not valid: {cause}.") from None


def _check_size(rows: int, columns: int, name: str) -> None:
    if rows > MAX_LINKS or rows * columns > text.MAX_CELLS:
        raise file_error(name, f"{rows:,} rows is beyond the limit of {MAX_LINKS:,} rows and {text.MAX_CELLS:,} cells.")


def _parquet(data: bytes, name: str) -> Any:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    _check_size(file.metadata.num_rows, file.metadata.num_columns, name)
    return file.read().to_pandas()


def _feather(data: bytes, name: str) -> Any:
    from pyarrow import feather

    source = pa.BufferReader(data)
    table = pa.ipc.open_stream(source).read_all() if data[0] == 255 else feather.read_table(source)
    _check_size(table.num_rows, table.num_columns, name)
    table.validate(full=True)
    return table.to_pandas()


def _stata(data: bytes, name: str) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(data))
    # Stata keeps figures in single precision by default; by way of text, 0.1 stays 0.1.
    single = frame.select_dtypes("float32").columns
    frame[single] = frame[single].astype(str).astype(float)
    return frame.set_index("index").rename_axis(None) if "index" in frame else frame


def _matlab(data: bytes, name: str) -> Bundle:
    """Each matrix and each struct is a table, and the loose vectors are the columns of one more."""
    from scipy.io import loadmat, matlab

    tables, vectors = {}, {}
    for title, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        if isinstance(value, matlab.MatlabOpaque) or title == "None":
            advice = "In MATLAB, export it with writetable, or convert it with table2struct or cellstr."
            raise file_error(name, f"it holds a MATLAB table, string array or other object. {advice}")
        if title.startswith("__"):
            continue
        if sparse.issparse(value) or isinstance(value, dict | list) or np.ndim(value) > 1:
            tables[title] = value
        elif np.ndim(value) == 1:
            vectors[title] = value
        else:
            tables[title] = {title: [value]}
    if len({len(vector) for vector in vectors.values()}) > 1:
        return Bundle(name, tables | {title: {title: vector} for title, vector in vectors.items()})
    return Bundle(name, tables | ({", ".join(vectors): vectors} if vectors else {}))


def _json(source: str, name: str) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise file_error(name, f"a JSON object has {quoted(key)} twice.")
        return found

    decoder, values, blank = json.JSONDecoder(object_pairs_hook=once_each), [], re.compile(r"\s*")
    at = len(source) - len(source.lstrip())
    while at < len(source):  # JSON Lines has a value on each line
        value, at = decoder.raw_decode(source, at)
        values.append(value)
        at = next(blank.finditer(source, at)).end()
    content: Any = values[0] if len(values) == 1 else values

    first = content[0] if isinstance(content, list) and content else None
    keys = set(content) if isinstance(content, dict) else set()
    if (isinstance(first, dict) and {"extasset", "extliab"} <= first.keys()) or (
        "nodes" in keys and keys & {"links", "edges", "adjacency"}
    ):
        from abm.io.graph_files import json_graph

        return json_graph(content, name)
    if {"columns", "data"} <= keys:  # pandas' orient="split"
        return pd.DataFrame(content["data"], content.get("index"), content["columns"], dtype=object)
    if {"schema", "data"} <= keys:  # and its orient="table"
        return content["data"]
    if any(isinstance(part := content[key], list) and part and isinstance(part[0], dict | list) for key in keys):
        return Bundle(name, content)
    return content


_BINARY: dict[bytes, tuple[str, Callable[[bytes, str], Any]]] = {
    rb"PAR1": ("Parquet", _parquet),
    rb"ARROW1\0|FEA1|\xff\xff\xff\xff": ("Feather", _feather),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("Stata", _stata),
    rb"MATLAB 5\.0 MAT-file": ("MATLAB", _matlab),
    rb"\x93NUMPY": ("NumPy", lambda data, _: np.load(io.BytesIO(data), allow_pickle=False)),
}
