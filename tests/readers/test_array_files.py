import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye
from solver_exports import save_v73

from antenna_coding.file_io.array_files import find_array, list_arrays, read_arrays
from antenna_coding.support.errors import InputError

MATRIX = np.arange(6).reshape(2, 3) * (1 + 2j)


def save(kind, path, matrix):
    """One variable Z, in a file whose name says nothing."""
    with path.open("wb") as file:
        if kind == "npy":
            np.save(file, matrix)
        elif kind == "npz":
            np.savez_compressed(file, Z=matrix)
        elif kind != "v7.3":
            extras = {"s": {"name": "abc", "cells": np.array([1.5, "x"], object)}}
            savemat(file, {"Z": matrix, **extras}, do_compression=kind == "v7")
    if kind == "v7.3":
        save_v73(path, {"Z": matrix})
    return path


KINDS = ["npy", "npz", "v6", "v7", "v7.3"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_format_is_found_by_content(tmp_path, kind):
    np.testing.assert_array_equal(read_arrays(save(kind, tmp_path / "Z.dat", MATRIX))["Z"], MATRIX)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, kind):
    path = save(kind, tmp_path / "Z.dat", np.zeros((400, 400), complex))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_arrays(path, 1 << 20)


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_is_read_or_refused(tmp_path, kind):
    path = save(kind, tmp_path / "Z.dat", MATRIX)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(300):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        path.write_bytes(data.tobytes())
        try:
            read_arrays(path, 1 << 24)
        except InputError:
            refused += 1
    assert refused > 10
    for size in range(1, len(whole) - 1, 37):
        path.write_bytes(whole[:size])
        try:
            arrays = read_arrays(path)
        except InputError:
            continue
        assert "s.name" not in arrays  # cut between two variables, which nothing can tell


def test_another_byte_order_becomes_this_machines(tmp_path):
    found = read_arrays(save("npy", tmp_path / "Z.npy", MATRIX.astype(">c16")))["Z"]
    assert found.dtype.isnative
    np.testing.assert_array_equal(found, MATRIX)


def test_nested_variables_get_matlab_names(tmp_path):
    runs = np.array([(1.0,), (2.0,)], [("gain", object)])
    layers = np.empty(2, object)
    layers[:] = [np.eye(2), np.eye(3)]
    content = {"r": {"Z": MATRIX}, "runs": runs, "layers": layers, "thin": eye(3).tocsc()}
    savemat(tmp_path / "a.mat", content | {"coders": np.array(["01", "10"], object)})
    arrays = read_arrays(tmp_path / "a.mat")
    assert list_arrays(arrays) == (
        "r.Z (2 x 3), runs(1).gain (1 x 1), runs(2).gain (1 x 1), layers{1} (2 x 2), "
        "layers{2} (3 x 3), thin (empty, or no plain array), coders (2)"
    )
    assert arrays["coders"].tolist() == ["01", "10"]
    assert find_array(arrays, tmp_path, "Eoc", "z") is arrays["r.Z"]
    with pytest.raises(InputError, match=r"runs\(1\).gain and runs\(2\).gain"):
        find_array(arrays, tmp_path, "gain")


def test_a_file_from_matlab_itself(shared):
    arrays = read_arrays(shared / "formats/mat/testfile1.mat")
    assert arrays["data.complex_"].item() == 2 + 3j
    assert arrays["data.arr_two_three"].tolist() == [[1, 2], [3, 4], [5, 6]]
    assert arrays["data.arr_char"].tolist() == ["test"]


def test_nothing_is_unpickled_and_other_files_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", Z=np.array([{}], object))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    (tmp_path / "c.mat").write_text("# Created by Octave")
    for name, cause in {"a.npz": "pickled", "b.xlsx": "workbook", "c.mat": "save -v7"}.items():
        with pytest.raises(InputError, match=cause):
            read_arrays(tmp_path / name)
