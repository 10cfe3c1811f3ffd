"""Formats that pixloop does not read: what each is, and how to get one that it does."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from antenna_coding.file_io.files import read_head
from antenna_coding.support.errors import InputError

_SAVE = "with numpy.savez, or with save -v7 in MATLAB or Octave"
_ARRAYS = f"save Z, Etheta, Ephi, theta and phi {_SAVE}"
_TABLE = (
    "a CSV table for each port, with the columns Theta [deg], Phi [deg], re(rETheta) [V], "
    "im(rETheta) [V], re(rEPhi) [V] and im(rEPhi) [V]"
)
_TOUCHSTONE = "Export the network as a Touchstone file (.sNp)"
_FROM_NEC = (
    "Drive each port in turn with 1 V and the others shorted. Take Y from the ports' currents, "
    f"save Y, Etheta, Ephi, theta and phi {_SAVE}, and import that with --drive 1V --termination 0"
)
_BINARY = {
    rb"\x89HDF\r\n": (
        "an HDF5 file, and no openEMS far field (nf2ff)",
        f"Export Touchstone and far-field files, or {_ARRAYS}",
    ),
    rb"MATLAB [57]\.": ("a MATLAB file", "Name it alone, or write its table as CSV"),
    rb"\x93NUMPY": ("a NumPy file", "Name it alone, or write its table as CSV"),
    rb"%PDF-": ("a PDF document", "Export the numbers from the program that made it"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Export the numbers behind the plot"),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code", f"Save its arrays {_SAVE}"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", f"Save its arrays {_SAVE}"),
    rb"PAR1[\x00-\x1f]|ARROW1\x00": ("a Parquet or Arrow table", "Save it as CSV"),
    rb"Octave-1-[LB]": ("in Octave's own format", "Save it with save -v7"),
    rb"[\x00\x0a\x14]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0[A-Za-z]": (
        "a MATLAB version 4 file",
        "Save it with save -v7",
    ),
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive",
        "Unpack it first",
    ),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x0a\x0d\x0d\x0a|[\0-\4].[\xbb\xc1].{4}..\0\0[\1-\3]": (
        "a Wi-Fi card's packet capture or CSI log",
        f"Decode it with the card's tool, and save the complex channel {_SAVE}",
    ),
}
_TEXT = {
    r"^[ |*]*numerical electromagnetics code|^[ -]+(structure specification|radiation patterns)": (
        "a NEC output listing",
        _FROM_NEC,
    ),
    r"\A\s*(cm|ce|gw|sy)\b(?s:.*)^g[wea][ \t,]+\d": ("a NEC input deck", _FROM_NEC),
    r"^[ \t]*(citifile)\b": ("a CITIfile", _TOUCHSTONE),
    r"^begin[ \t]+(acdata|\w*block\w*)": ("an MDIF file", _TOUCHSTONE),
    r"^\.subckt\b": ("a SPICE netlist", _TOUCHSTONE),
    r"^begin_<parameters>": ("a Remcom .uan pattern", f"Write {_TABLE}"),
    r"^horizontal[ \t]+360\b": (
        "an MSI Planet pattern, which has two cuts and no phase",
        "Export the complex far field from the solver",
    ),
    r"^\+{4}[ \t]*$|\A.*\n[ \t]*(\S+[ \t]+){2}\d+[ \t]+\S+[ \t]+-?\d[ \t]+[12][ \t]+[23][ \t]*$": (
        "a TICRA GRASP cut or grid",
        f"Write {_TABLE}",
    ),
    r"^##[ \t]*file type:[ \t]*(electric|magnetic|current|charge)": (
        "a FEKO near field or current",
        "Export a far-field request as .ffe",
    ),
    r"^[ *]*(altair )?feko\b.*version|values of the scattered electric field strength": (
        "a FEKO output listing",
        "Export the S-parameters as Touchstone, and the far fields as .ffe",
    ),
    r"\A\s*\$begin '": (
        "an Ansys project or result",
        "Export the network as Touchstone, and the element patterns as .ffd",
    ),
    r"\A\s*ftyp son": ("a Sonnet project", f"{_TOUCHSTONE}, and {_TABLE}"),
    r"\A\s*# created by octave": ("in Octave's text format", "Save it with save -v7"),
    r"\A\s*# vtk datafile|<vtkfile": ("a VTK plot", f"Export the far field as {_TABLE}"),
    r"<openems>|<continuousstructure": (
        "an openEMS model",
        "Run it for each port, and name the nf2ff.h5 files that CalcNF2FF writes",
    ),
    r"\A\s*(<!doctype html|<html)": ("a web page", "Download the raw file"),
    r"\A(:[0-9a-f]{10,}\s+){2}": ("an Intel HEX image", "Use the table that it was made from"),
}
_PROJECTS = {
    ".cst": "CST",
    ".aedt": "Ansys",
    ".aedtz": "Ansys",
    ".hfss": "HFSS",
    ".cfx": "FEKO",
    ".fek": "FEKO",
    ".bof": "FEKO",
    ".mph": "COMSOL",
    ".sonx": "Sonnet",
    ".ez": "EZNEC",
}


def describe_foreign(path: Path) -> str | None:
    """Such as `this is a CITIfile. Export the network as ...`, or None for an unknown format."""
    try:
        head = read_head(path, 16384)
    except InputError:
        return None
    text = head.replace(b"\0", b"").decode("latin-1").replace("\r\n", "\n").lstrip("ï»¿ÿþ")
    found = [entry for start, entry in _BINARY.items() if re.match(start, head, re.S)]
    found += [entry for sign, entry in _TEXT.items() if re.search(sign, text, re.I | re.M)]
    if solver := _PROJECTS.get(path.suffix.lower()):
        export = "Open it there, and export a Touchstone file and each port's far field"
        found.append((f"a project of {solver}", export))
    return "this is {}. {}.".format(*found[0]) if found else None


def refuse_foreign(path: Path) -> None:
    """Raise for a file in a format that has a name."""
    if (description := describe_foreign(path)) is not None:
        raise InputError(f"{path}: {description}") from None


@contextmanager
def naming_foreign(path: Path) -> Iterator[None]:
    """If reading fails and the file is in another format, say that instead."""
    try:
        yield
    except InputError:
        refuse_foreign(path)
        raise


def hdf5_advice(path: Path) -> str:
    """What to add when an HDF5 file from another program lacks the arrays that are needed."""
    if read_head(path, 4) != b"\x89HDF":
        return ""
    return (
        " This is an HDF5 file in a layout that pixloop does not know: export Touchstone and "
        f"far-field files from the solver, or {_ARRAYS}."
    )
