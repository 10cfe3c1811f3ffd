"""Codebooks as tables for other tools: CSV, MATLAB, a C header and Intel HEX."""

import io
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from antenna_coding.antennas.multiport import format_coder
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.file_io.array_files import holding
from antenna_coding.file_io.outputs import starting
from antenna_coding.support.array_types import Bits

VERSION = 1
CSV_COLUMNS = "index", "layer", "coder"
EXPORTS = {
    "csv": starting("a codebook's CSV table", ".csv", r"index,layer,coder\r?\n"),
    "c": replace(
        starting("a codebook's C header", ".h", r"/\* Made by `pixloop codebook export`"),
        suffixes=(".h", ".c", ".hpp", ".cpp", ".ino"),
    ),
    "hex": starting("a board's table in Intel HEX", ".hex", ":10000000" + b"PXLT".hex().upper()),
    "mat": holding("a codebook's MAT file", "coders", "one_means", suffixes=(".mat",)),
}
"""The kind of file that each format gives."""
_RECORD = 16


def csv_table(codebook: Codebook, spreadsheet: bool = False) -> str:
    """A row for each codeword. For a `spreadsheet`, a leading b keeps each coder as text."""
    rows = [
        f"{index},{layer},{'b' * spreadsheet}{format_coder(coder)}"
        for index, (layer, coder) in enumerate(zip(codebook.layer_of, codebook.coders, strict=True))
    ]
    return "\n".join([",".join(CSV_COLUMNS), *rows, ""])


def matlab_file(codebook: Codebook) -> bytes:
    """A MAT file with a row of `coders` for each codeword. Indices start at 0, as on a board."""
    from scipy.io import savemat

    numbers = {
        "format_version": VERSION,
        "coders": codebook.coders,
        "index": np.arange(len(codebook)),
        "layer": codebook.layer_of,
        "branching": codebook.branching,
        "layers": codebook.layers,
        "pilots": codebook.pilots,
    }
    variables = {name: np.asarray(value, float) for name, value in numbers.items()}
    buffer = io.BytesIO()
    savemat(buffer, {**variables, "one_means": "open"}, do_compression=True, oned_as="column")
    return buffer.getvalue()


def c_header(codebook: Codebook, outputs: int, words: Bits, safe: Bits) -> str:
    """C99 tables of a board's packed output levels: `words` (M, bytes) and the `safe` word."""

    def braces(values: Iterable[int], form: str = "0x{:02X}") -> str:
        return "{" + ", ".join(map(form.format, values)) + "}"

    sizes = {
        "FORMAT_VERSION": VERSION,
        "SWITCHES": codebook.switches,
        "OUTPUTS": outputs,
        "WORD_BYTES": len(safe),
        "CODEWORDS": len(codebook),
        "BRANCHING": codebook.branching,
        "LAYERS": codebook.layers,
        "PILOTS": len(codebook.pilots),
    }
    defines = "\n".join(f"#define PIXLOOP_{name} {value}u" for name, value in sizes.items())
    rows = "\n".join(
        f"    {braces(word)}, /* {index}: {format_coder(coder)} */"
        for index, (word, coder) in enumerate(zip(words, codebook.coders, strict=True))
    )
    return f"""\
/* Made by `pixloop codebook export`.
 *
 * A word holds output LEVELS with the wiring map applied: 1 is high, and output 1 is the top bit
 * of the first byte. With the default wiring, output q is high when switch q is closed.
 * The comment beside a word is its index and coder: switch 1 first, and 1 is an open switch.
 * The children of codeword m start at PIXLOOP_BRANCHING * (m + 1).
 */
#ifndef PIXLOOP_CODEBOOK_H
#define PIXLOOP_CODEBOOK_H

#include <stdint.h>

/* Define this first to place the tables, for example as PROGMEM on an AVR. */
#ifndef PIXLOOP_STORAGE
#define PIXLOOP_STORAGE
#endif

{defines}

static const uint16_t pixloop_pilots[PIXLOOP_PILOTS] PIXLOOP_STORAGE =
    {braces(codebook.pilots, "{}")};

static const uint8_t pixloop_safe_word[PIXLOOP_WORD_BYTES] PIXLOOP_STORAGE =
    {braces(safe)};

static const uint8_t pixloop_words[PIXLOOP_CODEWORDS][PIXLOOP_WORD_BYTES] PIXLOOP_STORAGE = {{
{rows}
}};

#endif
"""


def intel_hex(image: bytes) -> str:
    """Intel HEX records that place `image` at address 0."""

    def record(kind: int, address: int = 0, data: bytes = b"") -> str:
        body = bytes([len(data)]) + address.to_bytes(2) + bytes([kind]) + data
        return f":{body.hex().upper()}{-sum(body) % 256:02X}\n"

    lines = []
    for start in range(0, len(image), _RECORD):
        page, address = divmod(start, 1 << 16)
        if page and not address:
            lines.append(record(4, data=page.to_bytes(2)))
        lines.append(record(0, address, image[start : start + _RECORD]))
    return "".join([*lines, record(1)])
