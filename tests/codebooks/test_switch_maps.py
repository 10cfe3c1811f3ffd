"""Coders as other boards' tools store them."""

import numpy as np
import pytest
from scipy.io import savemat

from antenna_coding.antennas.antenna_file import load_antenna
from antenna_coding.codebooks.tables.table_import import import_codebook
from antenna_coding.support.errors import InputError

BITS = np.random.default_rng(0).integers(2, size=(6, 12))
BITS[0], BITS[1] = 1, np.arange(12) > 8
NUMBERS = BITS @ 2 ** np.arange(12)[::-1]


def lines(form, numbers=NUMBERS):
    return "".join(form.format(int(n), i=i) + "\n" for i, n in enumerate(numbers))


def grids(bits, rows, cell=" "):
    return "\n".join(
        "".join(cell.join(map(str, row)) + "\n" for row in each.reshape(rows, -1)) for each in bits
    )


def read(path, content, antenna=None, **options):
    if isinstance(content, str):
        path = path / "t.txt"
        path.write_text(content)
    else:
        savemat(path := path / "t.mat", {"configs": content})
    return import_codebook(path, antenna, one="open", **options).coders


@pytest.mark.parametrize(
    "content",
    [
        lines("!0x{:03X}"),
        "# 3x4 pixels\n" + lines("{:#x}"),
        "word\n" + lines("{:03x}"),
        lines("12'h{:03x}"),
        lines("0{:03X}h").replace("\n0", "\n")[1:],
        "index,coder\n" + "".join(lines("{i},0x{:03X}").splitlines(True)[::-1]),
        lines("0x{i:02x}: 0x{:03x}"),
        "const uint16_t t[6] = {\n" + lines("  0x{:03X}u, // state {i}") + "};\n",
        "t = [" + lines("0x{:03X},").replace("\n", " ") + "]\n",
        "".join(f"{{0x{n >> 4:02X}, 0x{n & 15:X}}},\n" for n in NUMBERS),
        np.array(lines("!0x{:03X}").split()),
        BITS.reshape(6, 3, 4),
    ],
    ids=range(12),
)
def test_words_and_maps_need_no_antenna(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), BITS)


def test_maps_that_could_be_read_two_ways_are_asked_about(tmp_path):
    cells = np.empty(6, object)
    cells[:] = list(BITS.reshape(6, 3, 4))
    for content in (grids(BITS, 3), grids(BITS, 3, ""), cells):
        with pytest.raises(InputError, match="--codewords maps"):
            read(tmp_path, content)
        np.testing.assert_array_equal(read(tmp_path, content, codewords="maps"), BITS)
    square = np.moveaxis(BITS[:, :9].reshape(6, 3, 3), 0, -1)
    with pytest.raises(InputError, match="first axis or the last"):
        read(tmp_path, square)
    np.testing.assert_array_equal(read(tmp_path, square, codewords="columns"), BITS[:, :9])


def test_the_antenna_settles_axes_and_spare_bits(tmp_path):
    antenna = load_antenna()
    bits = antenna.probe_coders(8)
    numbers = bits @ 2 ** np.arange(39)[::-1]
    for content in (
        np.moveaxis(bits.reshape(8, 3, 13), 0, -1),
        grids(bits, 3, ","),
        lines("0x{:010X}", numbers),
        lines("0x{:016X}", numbers),
        lines("0x{:010X}", 2 * numbers),
    ):
        np.testing.assert_array_equal(read(tmp_path, content, antenna), bits)
    either = lines("0x{:010X}", numbers & ~1)
    with pytest.raises(InputError, match="--align right"):
        read(tmp_path, either, antenna)
    np.testing.assert_array_equal(
        read(tmp_path, either, antenna, align="right")[:, :-1], bits[:, :-1]
    )
    with pytest.raises(InputError, match="spare bits are not all 0"):
        read(tmp_path, lines("0x{:010X}", 2 * numbers + 1 + 2**39), antenna)


@pytest.mark.parametrize("name", ["words-hex.txt", "switch-maps.mat"])
def test_the_tables_of_an_open_source_surface(shared, name):
    coders = import_codebook(shared / "faults" / name, None, one="closed").coders
    texts = ["".join(map(str, coder)) for coder in coders]
    assert texts == ["11111111", "00001111", "11000011", "01011010"]
