"""The one place where text that users saved or typed is decoded."""

import codecs
import json
import tomllib
from pathlib import Path
from typing import Any

from antenna_coding.errors import InputError
from antenna_coding.files import MEGABYTE, read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """A text file in any common encoding, with every line ending turned into a newline."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file of at most 1 MB, with its keys in lower case."""
    try:
        return lower_keys(tomllib.loads(read_text(path, MEGABYTE)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from error


def read_json(path: Path, limit: int) -> dict[str, Any]:
    """A file that holds one JSON object."""
    try:
        content = json.loads(read_text(path, limit))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. Is the file whole?") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, in braces.")
    return content


def lower_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Nested tables with lower-case keys; two keys that differ only in case are refused."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in result:
            raise InputError(f"{path}: the key {key!r} is given twice. Remove one.")
        result[key.lower()] = lower_keys(value, path) if isinstance(value, dict) else value
    return result
