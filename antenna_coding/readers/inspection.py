"""What one exported file holds, for `pixloop antenna inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.antennas import sphere
from antenna_coding.antennas.multiport import FREE_SPACE_OHM
from antenna_coding.file_io.array_files import array_format, read_arrays
from antenna_coding.readers import pattern_files
from antenna_coding.readers.networks.touchstone import read_touchstone
from antenna_coding.readers.solvers.hfss_metadata import read_metadata


def inspect_file(path: Path) -> dict[str, Any]:
    """The format and the main facts. Values are those at the first frequency, as [re, im]."""
    kind = array_format(path)
    if kind and not pattern_files.is_openems(path):
        shapes = {name: list(value.shape) for name, value in read_arrays(path).items()}
        return {"format": {"mat": "MATLAB v5", "hdf5": "HDF5"}.get(kind, kind), "variables": shapes}
    kind = pattern_files.pattern_format(path)
    if kind in (pattern_files.INDEX, pattern_files.METADATA):
        return {"format": kind, "elements": len(read_metadata(path).elements)}
    if kind is None:
        network = read_touchstone(path)
        return {
            "format": "Touchstone",
            "ports": network.ports,
            "frequencies_hz": np.asarray(network.frequencies).tolist(),
            "parameters": network.kind.upper(),
            "reference_1_ohm": _pair(network.references[0, 0]),
            "references_ohm": list(map(_pair, network.references[0])),
            f"{network.kind}11": _pair(network.matrices[0, 0, 0]),
        }
    blocks = pattern_files.read_blocks(path)
    pattern = blocks[0].read()
    areas, power = sphere.solid_angles(pattern.directions), (abs(pattern.field) ** 2).sum(axis=0)
    facts = {
        "format": kind,
        "frequencies_hz": [block.frequency_hz for block in blocks if block.frequency_hz],
        "grid": sphere.describe(pattern.directions),
        "quantity": "directivity or gain, which cannot be imported"
        if pattern.normalized
        else "field",
        "first_e_theta": _pair(pattern.field[0, 0]),
        "first_e_phi": _pair(pattern.field[1, 0]),
        "incident_w": pattern.incident_w,
        "accepted_w": pattern.accepted_w,
    }
    if areas is not None and not pattern.normalized:
        facts["radiated_w"] = float(power @ areas / (2 * FREE_SPACE_OHM))
    return {key: value for key, value in facts.items() if value}


def _pair(value: complex) -> list[float]:
    return [float(value.real), float(value.imag)]
