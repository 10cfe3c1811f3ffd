"""A codebook as a board's table, and the wiring map's file."""

from pathlib import Path
from typing import Any

from antenna_coding.antennas.multiport import parse_coder
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.file_io.files import check_version
from antenna_coding.file_io.text import read_toml
from antenna_coding.support.errors import InputError
from firmware_proto.table import build_image
from firmware_proto.wiring import Wiring

WIRING_VERSION = 1
_KEYS = "format_version", "outputs", "active_low", "safe"
_UNUSED = {"low": False, "high": True}


def table_image(codebook: Codebook, wiring: Wiring | None = None) -> bytes:
    """The bytes that a board stores for a codebook; by default, with switch q on output q."""
    codebook.need_coders("a board")
    try:
        wiring = wiring or Wiring.default(codebook.switches)
        tree = codebook.coders, codebook.branching, codebook.layers
        return build_image(*tree, codebook.pilots, wiring)
    except ValueError as error:
        raise InputError(f"this codebook cannot go on a board: {error}.") from error


def load_wiring(source: str | Path, switches: int) -> Wiring:
    """Read the wiring map of an antenna with that many switches. `default` names no file."""
    path = Path(source)
    content = {} if str(source) == "default" else read_toml(path)
    check_version(path, content.get("format_version", WIRING_VERSION), WIRING_VERSION)
    if unknown := set(content) - set(_KEYS):
        raise InputError(f"{path}: unknown key {min(unknown)!r}. The keys are {', '.join(_KEYS)}.")
    active_low = content.get("active_low", False)
    if not isinstance(active_low, bool):
        raise InputError(f"{path}: active_low is {active_low!r}. Write true or false, unquoted.")
    outputs = content.get("outputs", list(range(1, switches + 1)))
    if not isinstance(outputs, list):
        raise InputError(f'{path}: outputs is not a list. Write it as [1, 2, -3, "low"].')
    pins = [_pin(path, number, entry, active_low) for number, entry in enumerate(outputs, 1)]
    safe = _safe(path, content.get("safe", "open"), switches)
    try:
        return Wiring(tuple(pin[0] for pin in pins), tuple(pin[1] for pin in pins), safe)
    except ValueError as error:
        raise InputError(
            f"{path}: outputs: {error}. List what each output drives, for this codebook's antenna."
        ) from error


def _pin(path: Path, number: int, entry: Any, active_low: bool) -> tuple[int, bool]:
    if type(entry) is int and entry:
        return abs(entry), (entry < 0) != active_low
    if isinstance(entry, str) and entry.strip().lower() in _UNUSED:
        return 0, _UNUSED[entry.strip().lower()]
    raise InputError(
        f"{path}: outputs: output {number} is {entry!r}. Write a switch's number (from 1; negative "
        'for the opposite polarity), or "low" or "high" for an unused output.'
    )


def _safe(path: Path, value: Any, switches: int) -> tuple[int, ...]:
    remedy = 'Write "open", "closed" or a coder, in quotes.'
    if not isinstance(value, str):
        raise InputError(f"{path}: safe is {value!r}. {remedy}")
    text = {"open": "1" * switches, "closed": "0" * switches}.get(value.strip().lower(), value)
    try:
        return tuple(parse_coder(text, switches).tolist())
    except InputError as error:
        raise InputError(f"{path}: safe: {error} {remedy}") from error
