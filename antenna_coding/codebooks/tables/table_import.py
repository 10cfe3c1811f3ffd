"""Codebooks from tables that were trained elsewhere. What a file leaves open is asked for."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from antenna_coding.antennas.multiport import MAX_SWITCHES, Antenna
from antenna_coding.codebooks.codebook import MAX_CODEWORDS, Codebook, tree_layers, tree_size
from antenna_coding.codebooks.tables.coder_tables import CoderTable, read_coder_table
from antenna_coding.codebooks.tables.switch_maps import describe_maps
from antenna_coding.search.options import one_of
from antenna_coding.support.array_types import Bits
from antenna_coding.support.errors import InputError

_BLIND_PILOTS = 8


def import_codebook(
    path: Path,
    antenna: Antenna | None,
    *,
    one: Literal["open", "closed"] | None = None,
    codewords: Literal["rows", "columns", "maps"] | None = None,
    align: Literal["left", "right"] | None = None,
    reverse: bool = False,
    branching: int | None = None,
    variable: str | None = None,
) -> Codebook:
    """Read a table of coders for `antenna`, or with None for an antenna that has no model.

    `one` is what a 1 in the file means, `codewords` is the way that they lie, and `reverse` says
    that the last switch comes first. A tree is listed layer by layer. `align` is the end
    of a hexadecimal word at which the switches lie, if it has more bits.
    """
    one_of("--one", one or "open", ("open", "closed"))
    one_of("--codewords", codewords or "rows", ("rows", "columns", "maps"))
    one_of("--align", align or "left", ("left", "right"))
    switches = antenna.switches if antenna else None
    table = read_coder_table(path, switches, variable, codewords, align)
    table = _join_maps(table, path, switches, codewords)
    if reverse and table.reordered:
        raise InputError(
            f"{path}: the header numbers the columns, and they are read in that order. "
            "Leave out --reverse."
        )
    parts = _orient(table, path, antenna, None if table.layout else codewords)
    bits = np.concatenate(parts)[:, :: -1 if reverse else 1]
    if not (len(bits) <= MAX_CODEWORDS and 0 < bits.shape[1] <= MAX_SWITCHES):
        raise InputError(
            f"{path}: {len(bits)} codewords of {bits.shape[1]} switches; the limits are "
            f"{MAX_CODEWORDS} and {MAX_SWITCHES}. Check --codewords, or import fewer."
        )
    labels = None if table.layers is None else list(table.layers)
    if labels and len(labels) == len(parts) != len(bits):
        labels = np.repeat(labels, [len(part) for part in parts]).tolist()
    elif len(parts) > 1:
        labels = None  # a cell for each codeword
    shape = _tree_shape(len(bits), labels, branching, path)
    if one is None and not table.one_is_open:
        raise InputError(
            f"{path}: the file does not say what a 1 means. Pass --one open if it is an open "
            "switch (off, as in the paper), or --one closed if it is a closed one (on)."
        )
    coders = np.ascontiguousarray(bits ^ np.uint8(one == "closed"))
    record = {"imported_from": path.name, "one": one or "open", "reverse": reverse}
    if table.layout:
        record["layout"] = table.layout
    if antenna is not None:
        return Codebook.for_antenna(antenna, coders, *shape, record)
    return Codebook(coders, *shape, tuple(range(min(len(coders), _BLIND_PILOTS))), "", (), record)


def _join_maps(
    table: CoderTable, path: Path, switches: int | None, codewords: str | None
) -> CoderTable:
    """The table with each of its blocks or cells as one codeword, if they are maps."""
    parts = list(table.parts)
    if table.map_rows:
        parts = np.split(parts[0], len(parts[0]) // table.map_rows)
    shapes = {part.shape for part in parts}
    could_be = len(parts) > 1 and len(shapes) == 1 and min(parts[0].shape) > 1
    if codewords == "maps" and not (could_be or table.layout):
        raise InputError(
            f"{path}: it holds no maps of one size. Part them by blank lines, or save them as a "
            "cell array or along a third axis."
        )
    if not could_be or codewords in ("rows", "columns") or switches not in (None, parts[0].size):
        return table
    layout = describe_maps(*parts[0].shape)
    if switches is None and codewords is None:
        raise InputError(
            f"{path}: it holds {len(parts)} blocks, which could be {layout}. Pass --codewords maps "
            "if they are, or else --codewords rows or --codewords columns."
        )
    joined = np.array([part.ravel() for part in parts])
    return replace(table, parts=[joined], layers=None, in_rows=True, layout=layout)


def _orient(
    table: CoderTable, path: Path, antenna: Antenna | None, codewords: str | None
) -> list[Bits]:
    """The table's matrices with a codeword in each row."""
    fitting = {}
    for way in [codewords] if codewords else ["rows"] if table.in_rows else ["rows", "columns"]:
        parts = [part if way == "rows" else part.T for part in table.parts]
        widths = {part.shape[1] for part in parts}
        if len(widths) == 1 and (antenna is None or widths == {antenna.switches}):
            fitting[way] = parts
    size = ", ".join(f"{len(part)} x {part.shape[1]}" for part in table.parts[:6])
    if not fitting:
        wanted = f"the {antenna.switches} switches of {antenna.name!r}" if antenna else "one length"
        raise InputError(
            f"{path}: its bits are {size}, which does not fit {wanted}. Check --codewords, and "
            "name the table's antenna with --antenna (`none` if it has no model)."
        )
    if len(fitting) > 1:
        raise InputError(
            f"{path}: its bits are {size}, so a codeword could be a row or a column. "
            "Pass --codewords rows or --codewords columns."
        )
    return fitting.popitem()[1]


def _tree_shape(
    count: int, labels: list[int] | None, branching: int | None, path: Path
) -> tuple[int, int]:
    """The branching and the number of layers."""
    if labels and len(set(labels)) > 1:
        sizes = [size for _, size in sorted(Counter(labels).items())]
        branching, layers = branching or sizes[0], len(sizes)
        whole = branching > 1 and layers < 16 and count == tree_size(branching, layers)
        if not whole or not np.array_equal(
            np.array(labels) - min(labels) + 1, tree_layers(branching, layers)
        ):
            raise InputError(
                f"{path}: its layers hold {', '.join(map(str, sizes[:16]))} codewords, and a tree "
                f"with branching {branching} lists {branching}, {branching**2} and so on, layer "
                "by layer. Restore the missing rows and their order, or remove the layer column."
            )
        return branching, layers
    if branching is None:
        return count, 1
    for layers in range(1, 16):
        if tree_size(branching, layers) == count:
            return branching, layers
    raise InputError(
        f"{path}: {count} codewords do not fill a tree with --branching {branching}, which has "
        f"{', '.join(str(tree_size(branching, n)) for n in (1, 2, 3))} and so on, counting the "
        "codewords of every layer."
    )
