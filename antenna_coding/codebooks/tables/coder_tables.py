"""Bits from tables that other tools wrote, before polarity and tree shape are settled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.codebooks.tables import switch_maps
from antenna_coding.codebooks.tables.table_export import CSV_COLUMNS, VERSION
from antenna_coding.file_io.array_files import (
    Arrays,
    array_format,
    find_array,
    list_arrays,
    read_arrays,
)
from antenna_coding.file_io.files import MEGABYTE, check_version
from antenna_coding.file_io.foreign import naming_foreign
from antenna_coding.file_io.text import TextTable, parse_table, read_text
from antenna_coding.support.array_types import Bits
from antenna_coding.support.errors import InputError

LIMIT = 64 * MEGABYTE
_INDEX = "index", "idx", "id", "no", "number", "m"
_LAYER = "layer", "level"
_CODER = "coder", "coders", "codeword", "codewords", "codebook", "bits", "code", "state", "pattern"
_BIT = re.compile(r"(?i)([01])(?:[.,]0*)?(?:e[+-]?0+)?|(false)|(true)")
_SPREADSHEET_DIGITS = 15
_KEEP_AS_TEXT = (
    "Go back to the original file, and import that column as text or put a b before each coder, "
    "as `pixloop codebook export --spreadsheet` does."
)


@dataclass(frozen=True, eq=False)
class CoderTable:
    """Matrices of bits as they are stored: one, or one for each part of a cell array.

    `layers` gives the layer of each codeword if there is one matrix, or else of each matrix.
    """

    parts: Sequence[Bits]
    layers: Sequence[int] | None = None
    in_rows: bool = False
    """The file shows that a row is a codeword."""
    one_is_open: bool = False
    """The file is one of pixloop's exports."""
    reordered: bool = False
    """The columns were put in the order of the numbers in their names."""
    layout: str = ""
    """How words or maps were read."""
    map_rows: int | None = None
    """The table is parted into blocks of this many rows, each of which may be a map."""


def read_coder_table(
    path: Path,
    switches: int | None,
    variable: str | None = None,
    codewords: str | None = None,
    align: str | None = None,
) -> CoderTable:
    """Read a text table, or a NumPy or MATLAB file. `switches` is Q, if it is known."""
    if path.suffix.lower() == ".json":
        raise InputError(
            f"{path}: import reads CSV, .mat, .npy and .npz tables. A pixloop codebook needs no "
            "import; to tie it to another antenna, export it as CSV and import that."
        )
    if array_format(path) or path.suffix.lower() in (".mat", ".npy", ".npz"):
        return _from_arrays(
            read_arrays(path, 4 * LIMIT), path, switches, variable, codewords, align
        )
    text, names = switch_maps.prefix_bare_words(read_text(path, LIMIT)), (*_INDEX, *_LAYER, *_CODER)
    with naming_foreign(path):
        try:
            return _from_text(parse_table(text, path, names), switches)
        except InputError:
            if not switch_maps.has_words(text):
                raise
        text = switch_maps.words_as_bits(text, path, switches, align)
        table = _from_text(parse_table(text, path, names), switches)
        return replace(table, layout=switch_maps.WORDS)


def _from_text(table: TextTable, switches: int | None) -> CoderTable:
    top = table.rows[0].cells
    numbered = top[1:] if top[0] == "" else top  # pandas numbers its columns, after a blank
    if not table.header and len(table.rows) > 1 and "2" in top and numbered in _runs(len(numbered)):
        table = replace(table, header=top, rows=table.rows[1:])
    rows, width = table.rows, len(top)
    index, layer, coder = (table.column(*names) for names in (_INDEX, _LAYER, _CODER))
    if index is None and width > 1 and layer != 0 and _counts(table):
        index, coder = 0, coder or None
    rest = [c for c in range(width) if c not in (index, layer)]
    reordered = False
    if coder is not None and all(len(row.cells[coder]) == 1 for row in rows):
        beside = [c for c in rest if c != coder]
        if len(beside) > 1 and _numbered(table, beside):  # `state` numbers two rows of switches
            rest, coder = beside, None
    if coder is None and (numbered_columns := _numbered(table, rest)):
        rest, reordered = numbered_columns, numbered_columns != sorted(numbered_columns)
    elif coder is None and len(rest) <= 2 and not all(_BIT.fullmatch(r.cells[-1]) for r in rows):
        coder = rest[-1] if rest else 0
        if not table.header and len(rest) == 2:
            layer = rest[0]
    if index is not None:
        numbers = [table.integer(row, index) for row in rows]
        first = int(min(numbers) == 1)
        if missing := set(range(first, first + len(rows))) - set(numbers):
            raise InputError(
                f"{table.path}: no row has the index {min(missing)}. Indices run from 0 or 1 with "
                "no gap or repeat; restore the row, or number the rows again."
            )
        rows = tuple(rows[i] for i in np.argsort(numbers))
    if coder is not None:
        bits = _from_strings([(table.where(r, coder), r.cells[coder]) for r in rows], switches)
    else:
        bits = np.zeros((len(rows), len(rest)), np.uint8)
        for i, row in enumerate(rows):
            for j, column in enumerate(rest):
                if (match := _BIT.fullmatch(row.cells[column])) is None:
                    raise InputError(
                        f"{table.where(row, column)}: {row.cells[column][:60]!r} is not a bit. "
                        "Write 0 or 1 in each cell, or whole coders in a column named coder."
                    )
                bits[i, j] = match[1] == "1" or bool(match[3])
    layers = None if layer is None else [table.integer(row, layer) for row in rows]
    in_rows = coder is not None or layer is not None
    own = set(CSV_COLUMNS) <= set(table.header)
    plain = index is None and layer is None
    height = switch_maps.map_height([row.line for row in rows]) if plain else None
    return CoderTable([bits], layers, in_rows, own, reordered, map_rows=height)


def _numbered(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Columns with names such as `switch_7`, in that order, if most of them have such names."""
    ends = {c: re.search(r"(\d{1,6})\D*$", table.header[c]) for c in columns if table.header}
    numbers = {column: int(end[1]) for column, end in ends.items() if end}
    if len(numbers) < 2 or 2 * len(numbers) <= len(columns):
        return []
    order = sorted(numbers, key=numbers.__getitem__)
    for before, column in pairwise(order):
        if numbers[column] != numbers[before] + 1:
            raise InputError(
                f"{table.path}: the column {table.header[column]!r} follows "
                f"{table.header[before]!r}. Number the columns of bits with no gap or repeat."
            )
    return order


def _runs(count: int) -> list[tuple[str, ...]]:
    """That many numbers from 0, and from 1."""
    return [tuple(map(str, range(first, first + count))) for first in (0, 1)]


def _counts(table: TextTable) -> bool:
    """Whether the first column numbers the rows, and so cannot be bits or coders."""
    cells = {row.cells[0] for row in table.rows}
    whole_coders = not _BIT.fullmatch(table.rows[0].cells[-1])
    return cells in map(set, _runs(len(table.rows))) and ("2" in cells or whole_coders)


def _from_strings(cells: Sequence[tuple[str, str]], switches: int | None) -> Bits:
    """Bits from (place, text) pairs, naming what a spreadsheet did to them."""
    texts = [re.sub(r"(?i)^0?b|[\s_\[\]]", "", text) for _, text in cells]
    for (place, cell), text in zip(cells, texts, strict=True):
        if re.fullmatch(r"(?i)\d([.,]\d*)?e\+?\d+|[01]{14}\d*[2-9]\d{2,}|\d+[.,]0+", text):
            raise InputError(
                f"{place}: {cell[:60]!r} is a coder that a spreadsheet or a script took for a "
                f"number and rounded, so its bits are lost. {_KEEP_AS_TEXT}"
            )
        if not text or set(text) - {"0", "1"}:
            raise InputError(
                f"{place}: {cell[:60]!r} is not a coder. Write it with 0 and 1 only, or in "
                "hexadecimal after 0x."
            )
    longest = max(map(len, texts))
    width = switches if switches and switches in map(len, texts) else longest
    for (place, _), text in zip(cells, texts, strict=True):
        if len(text) != width:
            if len(text) < width and (text[0] == "1" or text == "0"):
                cause = f"A spreadsheet has probably dropped its leading zeros. {_KEEP_AS_TEXT}"
            else:
                cause = "Give every coder one bit for each switch."
            raise InputError(f"{place}: this coder has {len(text)} bits, and not {width}. {cause}")
    # Excel shows a long number in full if asked to, but with zeros after the digits that it kept.
    tails = "".join(text.lstrip("0")[_SPREADSHEET_DIGITS:] for text in texts)
    if len(tails) >= 20 and "1" not in tails and all(cell.isdigit() for _, cell in cells):
        raise InputError(
            f"{cells[0][0]}: every coder has only zeros after {_SPREADSHEET_DIGITS} digits, which "
            f"is what a spreadsheet leaves of a long number. {_KEEP_AS_TEXT}"
        )
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, width) - np.uint8(48)


def _from_arrays(
    arrays: Arrays,
    path: Path,
    switches: int | None,
    variable: str | None,
    codewords: str | None,
    align: str | None,
) -> CoderTable:
    name = _choose(arrays, path, variable)
    if name not in arrays:
        keys = [key for key in arrays if key.startswith(name + "{") and arrays[key].size]
        places = {key: [int(n) for n in re.findall(r"\{(\d+)\}", key[len(name) :])] for key in keys}
        keys.sort(key=places.__getitem__)
        parts = [_matrix(arrays[key], f"{path}: {key}", switches) for key in keys]
        return CoderTable(parts, [places[key][0] for key in keys])
    array, place, layout = arrays[name], f"{path}: {name}", ""
    if array.ndim == 3 and array.size and array.dtype.kind in "biuf":
        array, layout = switch_maps.flatten_maps(array, place, switches, codewords)
    elif array.dtype.kind in "US" and switch_maps.has_words(
        text := "\n".join(array.astype(str).flat)
    ):
        array = np.array(switch_maps.words_as_bits(text, path, switches, align).split())
        layout = switch_maps.WORDS
    bits, in_rows = _matrix(array, place, switches), array.dtype.kind in "US" or bool(layout)
    own = name == "coders" and np.ravel(arrays.get("one_means", "")).tolist() == ["open"]
    if own and "format_version" in arrays:
        version = arrays["format_version"].ravel().tolist()
        check_version(path, VERSION if version == [VERSION] else version, VERSION)
    layer = find_array(arrays, path, *_LAYER)
    if layer is None or layer.dtype.kind not in "iuf" or layer.size not in bits.shape:
        return CoderTable([bits], None, own or in_rows, own, layout=layout)
    layers = np.nan_to_num(layer.ravel()).clip(-1, 99).astype(int).tolist()
    return CoderTable([bits], layers, own or in_rows, own, layout=layout)


def _choose(arrays: Arrays, path: Path, variable: str | None) -> str:
    """The name of the array, or of the cell array, that holds the coders."""
    stems = {key.partition("{")[0]: value for key, value in arrays.items() if value.size}
    if variable is not None:
        names = [name for name in {*stems, *arrays} if name.lower() == variable.lower()]
    else:
        matrices = [name for name, value in stems.items() if min(value.shape, default=0) > 1]
        named = [name for name in stems if name.lower().rpartition(".")[2] in _CODER]
        names = named or matrices or list(stems)
    if len(names) != 1:
        raise InputError(f"{path}: it holds {list_arrays(arrays)}. Name one with --variable.")
    return names[0]


def _matrix(array: NDArray[Any], place: str, switches: int | None) -> Bits:
    if array.dtype.kind in "US" and array.size:
        cells = [(f"{place}({i})", text) for i, text in enumerate(array.astype(str).ravel(), 1)]
        return _from_strings(cells, switches)
    if array.ndim != 2 or array.dtype.kind not in "biufc" or not array.size:
        raise InputError(
            f"{place} has the shape {array.shape}. Save a matrix of 0 and 1, with a tree's "
            "codewords layer by layer, a stack of maps, or a cell array with a matrix for each."
        )
    if (wrong := (array != 0) & (array != 1)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{place} holds {array[row, column]} in row {row + 1}, column {column + 1}. "
            "Save each switch's state as 0 or 1."
        )
    return np.asarray(array != 0, np.uint8)
