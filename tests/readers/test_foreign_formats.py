"""A format that is not read is named, wherever it is offered."""

import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from solver_exports import export

from antenna_coding.antennas.antenna_file import load_antenna
from antenna_coding.codebooks.tables.table_import import import_codebook
from antenna_coding.file_io.array_files import read_arrays
from antenna_coding.readers.importer import import_antenna
from antenna_coding.readers.inspection import inspect_file
from antenna_coding.support.errors import InputError

FILES = {
    "NEC output listing.*--termination 0": "\n\n   |  NUMERICAL ELECTROMAGNETICS CODE (nec2c) |\n"
    "  ---- STRUCTURE SPECIFICATION ----\n #1 [x]\n",
    "NEC input deck": "CM a dipole\nCE\nGW 1 9 0 0 -1 0 0 1 0.001\nGE 0\nEN\n",
    "CITIfile.*Touchstone": "#NA VERSION\nCITIFILE A.01.00\nNAME DATA\nVAR FREQ MAG 2\n",
    "MDIF": "VAR v = 1\nBEGIN ACDATA\n# AC(GHZ S MA R 50)\n%F n11x\n1 2\nEND\n",
    "Remcom": "begin_<parameters>\nformat free\nphi_min 0\n",
    "GRASP": "Field data in cuts\n-180.0 1.0 361 0.0 3 1 2\n0.1 0.2 0.3 0.4\n",
    "FEKO near field": "##File Type: Electric near field\n##File Format: 4\n",
    "Ansys project": "$begin 'AnsoftProject'\n",
    "Octave.*-v7": "# Created by Octave 8.4.0\n# name: Z\n# type: matrix\n 5 2\n",
    "web page": "\n<!DOCTYPE html>\n<html></html>\n",
    "PDF": b"%PDF-1.7\n%\xe2\xe3\n",
    "pickle": pickle.dumps({"Z": np.eye(2)}),
}


@pytest.mark.parametrize("named", FILES)
def test_it_is_named_with_a_way_out(tmp_path, named):
    network, _ = export(tmp_path)
    (path := tmp_path / "other" / "data.out").parent.mkdir()
    content = FILES[named]
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    for read in (
        lambda: import_antenna(path, tmp_path),
        lambda: import_antenna(network, path),
        lambda: import_antenna(network, path.parent),
        lambda: inspect_file(path),
        lambda: load_antenna(path),
        lambda: read_arrays(path),
        lambda: import_codebook(path, load_antenna(), one="open"),
    ):
        with pytest.raises(InputError, match=rf"data\.out: this is .*{named}"):
            read()


def test_an_unknown_hdf5_file_is_named(tmp_path):
    network, _ = export(tmp_path)
    (tmp_path / "other").mkdir()
    paths = [tmp_path / "other" / f"{n}.h5" for n in range(4)]
    for path in paths:
        with h5py.File(path, "w") as file:
            file["fields/ex"] = np.ones((3, 5))
    for arguments in (
        [paths[0]],
        [network, paths[0]],
        [network, paths],
        [network, paths[0].parent],
    ):
        with pytest.raises(InputError, match=r"an HDF5 file.*[Ee]xport Touchstone"):
            import_antenna(*arguments)


def test_old_matlab_files_and_swapped_arguments(tmp_path):
    network, _ = export(tmp_path)
    savemat(tmp_path / "a.mat", {"Z": np.eye(3)}, format="4")
    with pytest.raises(InputError, match=r"version 4 file.*-v7"):
        import_antenna(tmp_path / "a.mat")
    with pytest.raises(InputError, match=r"no network, but a file of patterns \(HFSS .ffd\)"):
        import_antenna(tmp_path / "port_1.ffd", network)
