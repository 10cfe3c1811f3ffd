"""Flat and hierarchical codebooks, and their JSON file."""

import gzip
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.antennas.antenna_file import BUILTIN, DATA, load_antenna
from antenna_coding.antennas.beamspace import N_EFF_ERROR, Beamspace, principal_axes
from antenna_coding.antennas.multiport import Antenna, format_coder, parse_coder
from antenna_coding.antennas.state_table import StateTable, count_in_binary
from antenna_coding.codebooks.pilot_states import choose_pilots
from antenna_coding.file_io.array_files import array_format, find_array, read_arrays
from antenna_coding.file_io.files import MEGABYTE, check_version, read_head, unpacked, write_atomic
from antenna_coding.file_io.outputs import FileKind, check_output
from antenna_coding.file_io.text import read_json
from antenna_coding.support.array_types import Bits, Ints
from antenna_coding.support.errors import InputError

VERSION = 1
_LIMIT = 32 * MEGABYTE
MAX_CODEWORDS = 32_768
ALL = "all"
"""In place of a codebook's file: every state of the antenna."""
_SAME_ANTENNA = 2e-3
_NUMBERED = "coders_are_state_numbers"


def _is_codebook(path: Path) -> bool:
    start = unpacked(read_head(path, 4096), path, 4096)
    return bool(re.search(rb'"format":\s*"pixloop-codebook"', start))


CODEBOOK_FILE = FileKind("a codebook", (".json", ".gz"), _is_codebook)


def tree_size(branching: int, layers: int) -> int:
    """The number of nodes in a tree: A + A^2 + ... + A^L."""
    return sum(branching**layer for layer in range(1, layers + 1))


def tree_layers(branching: int, layers: int) -> Ints:
    """Each node's layer, counted from 1."""
    numbers = np.arange(1, layers + 1)
    return np.repeat(numbers, branching**numbers)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Coders (M, Q), where 1 is an open switch.

    They are the nodes of a tree, layer by layer: the children of node m are A (m + 1) to
    A (m + 1) + A - 1. A flat codebook is one layer with A = M. `pilots` are the indices that
    best sound the channel, and `training` records how the codebook was made. The signature is
    empty for an antenna that has no model.
    """

    coders: Bits
    branching: int
    layers: int
    pilots: tuple[int, ...]
    antenna_name: str
    antenna_signature: tuple[float, ...]
    training: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def for_antenna(
        cls,
        antenna: Antenna,
        coders: Bits,
        branching: int,
        layers: int,
        training: Mapping[str, Any],
        space: Beamspace | None = None,
    ) -> "Codebook":
        """A codebook that is tied to `antenna`, with pilot states that suit `space`."""
        patterns = (space or Beamspace.of(antenna)).patterns(coders)
        pilots = choose_pilots(patterns, principal_axes(patterns, N_EFF_ERROR).shape[1])
        identity = antenna.name, antenna.signature()
        if isinstance(antenna, StateTable) and not antenna.has_coders:
            training = {**training, _NUMBERED: True}
        return cls(coders, branching, layers, tuple(pilots.tolist()), *identity, training)

    @classmethod
    def of_all(cls, antenna: Antenna) -> "Codebook":
        """Every state of a table in its order, or every coder of a small antenna."""
        if isinstance(antenna, StateTable):
            coders = antenna.coders
        elif 2**antenna.switches <= MAX_CODEWORDS:
            coders = count_in_binary(2**antenna.switches)
        else:
            raise InputError(
                f"{ALL!r} takes every state, and {antenna.name!r} has 2^{antenna.switches}; the "
                f"limit is {MAX_CODEWORDS:,}. Train a codebook with `pixloop codebook train`."
            )
        return cls.for_antenna(antenna, coders, len(coders), 1, {"states": ALL})

    def __len__(self) -> int:
        return len(self.coders)

    @property
    def switches(self) -> int:
        """Q, the length of a coder."""
        return int(self.coders.shape[1])

    @property
    def has_coders(self) -> bool:
        """False for a table whose states have none. `coders` then only number them, in binary."""
        return not self.training.get(_NUMBERED)

    def need_coders(self, what: str) -> None:
        """Refuse to do `what` if the switches' states are not known."""
        if not self.has_coders:
            raise InputError(
                f"{what} needs the switches' states, and the table {self.antenna_name!r} has no "
                "coders. Save them in its file, or import it again with --coders."
            )

    @property
    def distinct(self) -> int:
        """The number of different coders."""
        return len(np.unique(self.coders, axis=0))

    @property
    def structure(self) -> str:
        """The shape in words."""
        tree = f"a tree with branching {self.branching} and {self.layers} layers"
        return tree if self.layers > 1 else "flat"

    @property
    def layer_of(self) -> Ints:
        """Each codeword's layer (M,), counted from 1."""
        return tree_layers(self.branching, self.layers)

    def fits(self, antenna: Antenna) -> bool:
        """Whether the codebook was made for this antenna."""
        return (
            self.switches == antenna.switches
            and bool(self.antenna_signature)
            and np.allclose(self.antenna_signature, antenna.signature(), rtol=0, atol=_SAME_ANTENNA)
            and (not isinstance(antenna, StateTable) or all(map(antenna.holds, self.coders)))
        )

    def check_antenna(self, antenna: Antenna, source: str | Path = "the codebook") -> None:
        """Refuse an antenna other than the one that the codebook was made for."""
        if not self.antenna_signature:
            raise InputError(
                f"{source}: this codebook was imported with no antenna, and an antenna's model is "
                "needed here. Import it again with `--antenna FILE`. With a real radio, you can "
                'instead set selection.method = "probe" or antenna.calibration_file.'
            )
        if isinstance(antenna, StateTable) and not self.fits(antenna):
            raise InputError(
                f"{source}: this codebook is for the antenna {self.antenna_name!r}, and "
                f"{antenna.name!r} is a different one, a table of {antenna.states} states. Use the "
                f'codebook "{ALL}", or train one with `pixloop codebook train --antenna FILE`.'
            )
        if not self.fits(antenna):
            raise InputError(
                f"{source}: this codebook was trained for the antenna {self.antenna_name!r} "
                f"({self.switches} switches), and {antenna.name!r} ({antenna.switches} switches) "
                "is a different antenna. Use the matching antenna, or train a codebook with "
                "`pixloop codebook train --antenna FILE`."
            )


def save_codebook(codebook: Codebook, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a codebook as JSON, compressed if the name ends in `.gz`.

    To replace another kind of file needs `overwrite`.
    """
    check_output(Path(path), CODEBOOK_FILE, overwrite=overwrite)
    content = {
        "format": "pixloop-codebook",
        "format_version": VERSION,
        "antenna": {"name": codebook.antenna_name, "signature": codebook.antenna_signature},
        "switches": codebook.switches,
        "branching": codebook.branching,
        "layers": codebook.layers,
        "training": dict(codebook.training),
        "pilots": codebook.pilots,
        "coders": [format_coder(coder) for coder in codebook.coders],
    }
    data = json.dumps(content, indent=1).encode() + b"\n"
    packs = Path(path).suffix.lower() == ".gz"
    write_atomic(Path(path), gzip.compress(data, mtime=0) if packs else data)


def _is_antenna(path: Path) -> bool:
    return find_array(read_arrays(path), path, "patterns", "Eoc") is not None


def load_codebook(source: str | Path = BUILTIN, antenna: str | Path | None = None) -> Codebook:
    """Read a codebook; with no argument, the one for the built-in antenna.

    `"all"` is every state of the antenna in the file `antenna`, and so is that file itself.
    """
    path = DATA / "codebook.json" if str(source) == BUILTIN else Path(source)
    if str(source).lower() == ALL and not path.is_file():
        if antenna is None:
            raise InputError(f"{ALL!r} needs an antenna. Here, name the file of its table instead.")
        return Codebook.of_all(load_antenna(antenna))
    if array_format(path) and _is_antenna(path):
        return Codebook.of_all(load_antenna(path))
    content = read_json(path, _LIMIT, gzip=True)
    if content.get("format") != "pixloop-codebook":
        raise InputError(
            f"{path}: not a pixloop codebook. Make one with `pixloop codebook train` or `import`."
        )
    check_version(path, content.get("format_version"), VERSION)

    def get(table: dict[str, Any], key: str, kind: Any, item: Any = None) -> Any:
        value: Any = table.get(key)
        found = type(value)
        if found is not kind or (item and not all(type(x) in item for x in value)):
            raise InputError(f"{path}: {key!r} is missing or damaged. Train or import it again.")
        return value

    switches, branching, layers = (
        get(content, k, int) for k in ("switches", "branching", "layers")
    )
    texts, pilots = get(content, "coders", list, [str]), get(content, "pilots", list, [int])
    antenna = get(content, "antenna", dict)
    signature = get(antenna, "signature", list, [float, int])
    if not (branching > 0 < switches and 0 < layers < 64 and 0 < len(texts) <= MAX_CODEWORDS) or (
        len(texts) != tree_size(branching, layers)
    ):
        raise InputError(
            f"{path}: {len(texts)} coders do not fill a tree with branching {branching} and "
            f"{layers} layers (at most {MAX_CODEWORDS} codewords). Train or import it again."
        )
    sound = len(signature) in (0, 27) and all(abs(value) < 1e9 for value in signature)
    if not sound or not pilots or not set(pilots) <= set(range(len(texts))):
        raise InputError(f"{path}: 'pilots' or 'signature' is damaged. Train or import it again.")
    training = get(content, "training", dict)
    try:
        json.dumps(training, allow_nan=False)
    except ValueError as error:
        raise InputError(f"{path}: 'training' holds NaN. Train or import it again.") from error
    coders = []
    for index, text in enumerate(texts):
        try:
            coders.append(parse_coder(text, switches))
        except InputError as error:
            raise InputError(f"{path}: coders[{index}]: {error}") from error
    return Codebook(
        np.array(coders),
        branching,
        layers,
        tuple(pilots),
        get(antenna, "name", str),
        tuple(signature),
        training,
    )
