"""The one place where text that users saved or typed is decoded."""

import codecs
import csv
import io
import json
import math
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from antenna_coding.file_io.files import MEGABYTE, Allowance, read_bytes, unpacked
from antenna_coding.file_io.foreign import refuse_foreign
from antenna_coding.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as CSV or plain text",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"{\\rtf": "rich text. Save it as plain text",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}
_TYPOGRAPHY = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": ""}
_TOML_SLIPS = (
    (r"[\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb]", 'Replace the smart quotes with plain " ".'),
    (r'"[^"]*\\', "A backslash in double quotes is an escape; write a Windows path with /."),
    (r"=\s*[+-]?\d+(,\d{3})+\s*$", "Write no decimal comma or thousands separator: 1.5, 1000."),
    (r"=\s*[+-]?\d+,\d", "Write a decimal point, not a decimal comma."),
    (r"[\u00a0\u202f\u2009\u200b]", "The line has a no-break or zero-width space; retype it."),
    (r"[\u2212\u2013\u2014]", "Write a plain - for the minus sign."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*$", "Write true or false, in lower case."),
    (r"=\s*[+-]?(\.\d+|\d+\.)\s*$", "Write a digit on both sides of the decimal point."),
    (r"=\s*[+-]?0\d", "Write a number without leading zeros, and a coder in quotes."),
    (r"=\s*[+-]?[\d.]+ *[A-Za-z%/]+\s*$", "Write the number alone; the key names the unit."),
    (r"=\s*[A-Za-z./~]", "Put text in double quotes."),
    (r"^\s*[\w.]+\s*:", "Write key = value, with an equals sign."),
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.I | re.A)
_COMMENT = re.compile(r"\s*(#|%|//)")


def read_text(path: Path, limit: int) -> str:
    """A text file in any common encoding, with every line ending turned into a newline."""
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, path: Path, errors: str = "strict") -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252.

    `errors="ignore"` suits the first bytes of a file, which may end inside a character.
    """
    for start, remedy in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {remedy}.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked(data))
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            refuse_foreign(path)
            raise InputError(
                f"{path}: not whole {encoding.upper()} text. Save it again, as UTF-8."
            ) from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        refuse_foreign(path)
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it as UTF-8.")
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """The encoding that the places of the zero bytes point to."""
    head = data[:1024]
    zeros = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros, "utf-8")


def plain_signs(text: str) -> str:
    """Text with a word processor's minus signs and spaces replaced by plain ones."""
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
    return text


def plain_numbers(text: str) -> str:
    """Rows of numbers with decimal points and with blanks between them, line for line.

    Commas are decimal commas if there is no point and no word has two of them. Otherwise they
    separate numbers, as semicolons do.
    """
    text = plain_signs(text).replace(";", " ")
    if "," not in text:
        return text
    separating = re.search(r",(?:\s|[^\s,]{0,40}[,.])|\.[^\s,]{0,40},", text)
    return text.replace(",", " " if separating else ".")


def parse_number(text: str, where: str) -> float:
    """A finite number with a decimal point or comma. `where` starts the message for a bad one."""
    text = plain_signs(text).strip()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", text):
        raise InputError(
            f"{where}: the comma in {text!r} may be a decimal comma or a thousands separator. "
            "Write the number with a decimal point and no separator."
        )
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(f"{where}: {text[:40]!r} is not a number. Write one such as 12 or 0.5.")
    return value


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file of at most 1 MB, with its keys in lower case."""
    text = read_text(path, MEGABYTE)
    try:
        return lower_keys(tomllib.loads(text), path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        line = re.sub(r"\s+#[^\"']*$", "", line[:200]).strip(" \t")
        slips = (hint for slip, hint in _TOML_SLIPS if re.search(slip, line))
        hint = next(slips, "Correct that line.")
        if re.match("Cannot (overwrite|declare)", str(error)):
            hint = "It is given twice; remove one."
        raise InputError(f"{path}: not valid TOML: {error}: `{line[:80]}`. {hint}") from error


def read_json(path: Path, limit: int, *, gzip: bool = False) -> dict[str, Any]:
    """A file that holds one JSON object. With `gzip`, it may be compressed."""
    data = read_bytes(path, limit)
    if gzip:
        data = unpacked(data, path, limit + 1)
        Allowance(path, limit).check(len(data))
    text = decode(data, path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        rest = text[getattr(error, "pos", 0) :]
        hint = "Undo the edit there; JSON has no comments, and no comma before a bracket."
        if re.match(_TOML_SLIPS[0][0], rest):
            hint = _TOML_SLIPS[0][1]
        elif "\n" not in rest.strip():
            hint = "Is the file whole?"
        raise InputError(f"{path}: not valid JSON: {error}. {hint}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, in braces.")
    return content


def lower_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Nested tables with lower-case keys; two keys that differ only in case are refused.

    So is a Windows path such as "data\\new.npz", which TOML reads with a line break in it.
    """

    def tidy(key: str, value: Any) -> Any:
        if isinstance(value, str) and re.search(r"[\b\f\r\t]|\n[^\n]+\Z", value):
            raise InputError(f"{path}: {key} = {value[:80]!r}. {_TOML_SLIPS[1][1]}")
        if isinstance(value, list):
            return [tidy(key, item) for item in value]
        return lower_keys(value, path) if isinstance(value, dict) else value

    result: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in result:
            raise InputError(f"{path}: the key {key!r} is given twice. Remove one.")
        result[key.lower()] = tidy(key, value)
    return result


class Row(NamedTuple):
    """A table's row: its line in the file, counted from 1, and its cells as trimmed text."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class TextTable:
    """Rows of equal length. `header` holds names such as `switch_number`, or is empty."""

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]

    def column(self, *names: str) -> int | None:
        """The place of the first of `names` that the header has."""
        for name in map(_column_name, names):
            if self.header.count(name) > 1:
                raise InputError(f"{self.path}: two columns are named {name!r}. Remove one.")
            if name in self.header:
                return self.header.index(name)
        return None

    def where(self, row: Row, column: int) -> str:
        """The file, line and column, to start a message with."""
        name = self.header[column] if self.header else ""
        return f"{self.path}, line {row.line}, column {name or column + 1}"

    def number(self, row: Row, column: int) -> float:
        """A cell as a number."""
        return parse_number(row.cells[column], self.where(row, column))

    def integer(self, row: Row, column: int) -> int:
        """A cell as a whole number, which a spreadsheet may have saved as 3.0 or 3,00."""
        value = self.number(row, column)
        if not value.is_integer():
            raise InputError(f"{self.where(row, column)}: {value:g} must be a whole number.")
        return int(value)


def read_table(path: Path, limit: int, columns: Iterable[str] = ()) -> TextTable:
    """A delimited table as a spreadsheet, a script or a person saves it, with cells as text.

    Tabs, semicolons, bars, commas or blanks separate the cells. Titles above the table, blank
    rows and columns, and comment lines are left out. The header is the row that holds most of
    the names in `columns`, or else a row of words just above the first row of numbers.
    """
    return parse_table(read_text(path, limit), path, columns)


def parse_table(text: str, path: Path, columns: Iterable[str] = ()) -> TextTable:
    """`read_table`, for the text of the file at `path`."""
    rows = _split_rows(plain_signs(text), path)
    top, header = _find_header(rows, {_column_name(name) for name in columns})
    rows = [row for row in rows[top:] if not _COMMENT.match(row.cells[0]) or _is_error(row)]
    if not rows:
        raise InputError(f"{path}: the table has no rows of data. Save it again as CSV.")
    width = len(header or rows[0].cells)
    for row in rows:
        if len(row.cells) > width or (not header and len(row.cells) < width):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, where the table has {width} "
                "columns. Is a cell missing, or has a decimal comma split one in two?"
            )
    padded = [(*row.cells, *[""] * (width - len(row.cells))) for row in rows]
    used = [i for i in range(width) if (header and header[i]) or any(row[i] for row in padded)]
    return TextTable(
        path,
        tuple(header[i] for i in used if header),
        tuple(
            Row(row.line, tuple(cells[i] for i in used))
            for row, cells in zip(rows, padded, strict=True)
        ),
    )


def _is_error(row: Row) -> bool:
    """Whether a row starts with a spreadsheet's #REF! or ####, and so is no comment."""
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", row.cells[0])) or (
        set(row.cells[0]) == {"#"} and _is_data(row.cells[1:])
    )


def _column_name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def _is_data(cells: Sequence[str]) -> bool:
    numeric = [bool(_NUMBER.fullmatch(re.sub(r"^0?[bx]|[ _]", "", c))) for c in cells if c]
    return bool(numeric) and (numeric[0] or 2 * sum(numeric) > len(numeric))


def _find_header(rows: Sequence[Row], known: set[str]) -> tuple[int, tuple[str, ...]]:
    """The place of the first row of data, and the names of the columns."""
    names = [tuple(map(_column_name, row.cells)) for row in rows[:100]]
    matches = [len(known.intersection(row)) for row in names]
    top = next((i for i, row in enumerate(rows[:100]) if _is_data(row.cells)), None)
    if any(matches):
        best = [i for i, count in enumerate(matches) if count == max(matches)]
        place = max((i for i in best if i < (top or 0)), default=best[0])
        return place + 1, names[place]
    if top and len(names[top - 1]) == len(names[top]):
        return top, names[top - 1]
    return top or 0, ()


def _split_rows(text: str, path: Path) -> list[Row]:
    """Every row that is not blank, without its empty last cells."""
    if declared := re.match(r'(?i)\s*"?sep=([^\n"])"?[,;\t]*\n', text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [_unwrap(cell.strip()) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if not all(re.fullmatch(r"([-=:]{3,})?", cell) for cell in cells):  # blank, or a rule
                rows.append(Row(reader.line_num, tuple(cells)))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a closing quote missing?"
        ) from error
    return rows


def _unwrap(cell: str) -> str:
    """In a spreadsheet, ="0011" and '0011 are the two ways to keep a cell as text."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


def _separator(text: str) -> str:
    """The separator of at least half the first lines. One column has none, and gets a tab."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text[:200_000].split("\n")]
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)][:100]

    def common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) >= len(lines)

    for separator, sign in (("\t", r"\S *\t\s*\S"), (";", ";"), ("|", r"\|")):
        if common(sign):
            return separator
    decimal = r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?"
    if common(",") and not common(rf"^{decimal}( +{decimal})+$"):
        return ","
    return " " if common(r"\S +\S") else "\t"
