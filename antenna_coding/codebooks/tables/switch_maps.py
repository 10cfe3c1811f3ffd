"""Coders as other boards' tools store them: hexadecimal words, and maps of the switches' grid.

The first switch is a word's top bit, and a map goes row by row.
"""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from antenna_coding.antennas.multiport import MAX_SWITCHES
from antenna_coding.support.errors import InputError

WORDS = "hexadecimal words, with the first switch as the top bit"
_WORD = re.compile(
    r"(?i)(?<![\w.])!?(?:0x|\$|\d*'h|&h)([\da-f_]*[\da-f])u?l{0,2}\b|\b([\da-f]+)h\b"
)
_COMMENT = re.compile(r"(?m)/\*.*?\*/|//.*|^[ \t]*[#%].*")


def describe_maps(rows: int, columns: int) -> str:
    """What was assumed of a stack of maps."""
    return f"maps of {rows} x {columns} switches, row by row"


def prefix_bare_words(text: str) -> str:
    """The text with 0x before each line, if its lines can only be hexadecimal words."""
    lines = [line.strip(" \t\"',;") for line in _COMMENT.sub("", text).split("\n")]
    words = [line for line in lines if line]
    words = words[bool(words) and not re.fullmatch(r"(?i)[\da-f]+", words[0]) :]  # a title
    binary = all(re.fullmatch(r"(?i)0?b[01]+|[\de]+", word) for word in words)
    if binary or len(set(map(len, words))) != 1 or re.search(r"(?i)[^\da-f]", "".join(words)):
        return text
    known = set(words)
    return "\n".join(f"0x{line}" if line in known else line for line in lines)


def has_words(text: str) -> bool:
    """Whether a table has hexadecimal words outside its comments."""
    return _WORD.search(_COMMENT.sub("", text)) is not None


def words_as_bits(text: str, path: Path, switches: int | None, align: str | None) -> str:
    """The table with each codeword's hexadecimal words written out as `b0101`, line for line.

    Several words in a line are the parts of one codeword, unless each fits the antenna alone.
    """
    lines = _COMMENT.sub("", text).split("\n")
    found = {n: list(_WORD.finditer(line)) for n, line in enumerate(lines)}
    found = {n: matches for n, matches in found.items() if matches}
    digits = [[(m[1] or m[2]).replace("_", "") for m in matches] for matches in found.values()]
    firsts = [int(row[0], 16) - int(digits[0][0], 16) for row in digits]
    longest = max(len(word) for row in digits for word in row)
    if len(digits) > 3 and firsts == list(range(len(digits))) and {*map(len, digits)} == {2}:
        digits = [row[1:] for row in digits]  # an address and its word
    elif len(digits) == 1 or (switches and 4 * longest >= switches):
        digits = [[word] for row in digits for word in row]
    for number, row in zip(found, digits, strict=False):
        if len(row) != len(digits[0]):
            raise InputError(
                f"{path}, line {number + 1}: {len(row)} hexadecimal words, where the first line "
                f"has {len(digits[0])}. Put each codeword in a line of its own."
            )
    bits = _bits(digits, path, switches, align)
    if re.search(r"[{}\[\]]", "".join(lines)) or len(bits) != len(found):  # source code
        return "".join(f"b{each}\n" for each in bits)
    for (number, matches), each in zip(found.items(), bits, strict=True):
        line = lines[number]
        lines[number] = f"{line[: matches[0].start()]}b{each}{line[matches[-1].end() :]}"
    return "\n".join(lines)


def _bits(
    digits: Sequence[Sequence[str]], path: Path, switches: int | None, align: str | None
) -> list[str]:
    """Each codeword's bits, without those that only fill its word."""
    size = max(len(word) for row in digits for word in row)
    widths = [max(map(len, column)) for column in zip(*digits, strict=True)]
    ragged = any(len(word) != n for row in digits for word, n in zip(row, widths, strict=True))
    if 4 * sum(widths) > 2 * MAX_SWITCHES:
        raise InputError(f"{path}: its words have over {MAX_SWITCHES} bits, which is the limit.")
    if ragged:  # printed as numbers, without their leading zeros
        widths = [size] * len(widths)
    bits = [
        "".join(f"{int(word, 16):0{4 * n}b}" for word, n in zip(row, widths, strict=True))
        for row in digits
    ]
    spare = len(bits[0]) - (switches or len(bits[0]))
    if spare <= 0:
        return [each.zfill(switches or 0) if ragged else each for each in bits]
    cuts = {
        "right": (slice(spare), slice(spare, None)),
        "left": (slice(-spare, None), slice(-spare)),
    }
    sides = [align] if align else ["right"] if ragged and len(widths) == 1 else list(cuts)
    sides = [side for side in sides if not any("1" in each[cuts[side][0]] for each in bits)]
    if len(sides) != 1:
        remedy = (
            "Pass --align right if the spare bits come first, or --align left if they come last."
            if sides
            else "The spare bits are not all 0; check --align, and name the table's --antenna."
        )
        raise InputError(
            f"{path}: its words have {len(bits[0])} bits, for {switches} switches. {remedy}"
        )
    return [each[cuts[sides[0]][1]] for each in bits]


def map_height(lines: Sequence[int]) -> int | None:
    """The rows in each block, if blank lines or titles part the `lines` into equal blocks."""
    runs = [len(list(run)) for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0])]
    return runs[0] if len(runs) > 1 and len(set(runs)) == 1 and runs[0] > 1 else None


def flatten_maps(
    array: NDArray[Any], place: str, switches: int | None, codewords: str | None
) -> tuple[NDArray[Any], str]:
    """Rows from maps (M, rows, columns), or from MATLAB's usual (rows, columns, M)."""
    ways = {"rows": array, "columns": array.transpose(2, 0, 1)}
    fitting = [
        way
        for way, maps in ways.items()
        if codewords in (None, "maps", way)
        and (maps[0].size == switches if switches else maps[0].size <= MAX_SWITCHES)
    ]
    shape = " x ".join(map(str, array.shape))
    if not fitting:
        wanted = f"the antenna's {switches}" if switches else f"up to {MAX_SWITCHES}"
        raise InputError(
            f"{place} is {shape}, and so no stack of maps of {wanted} switches. Check --codewords, "
            "and name the table's antenna with --antenna (`none` if it has no model)."
        )
    first, second, last = array.shape
    if len(fitting) > 1 and (first == second or (last > first and last > 2 * second)):
        raise InputError(
            f"{place} is {shape}, so its maps could lie along the first axis or the last. "
            "Pass --codewords rows for the first, or --codewords columns for the last."
        )
    maps = ways[fitting[0]]
    axis = "first" if fitting[0] == "rows" else "last"
    return maps.reshape(len(maps), -1), f"{describe_maps(*maps.shape[1:])}, along the {axis} axis"
