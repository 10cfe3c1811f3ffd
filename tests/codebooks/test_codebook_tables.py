import csv
import io
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from intelhex import IntelHex
from plain_models import small_antenna
from scipy.io import loadmat, savemat
from support import FIXTURES, need, pixloop, pixloop_json

from antenna_coding.antennas.antenna_file import load_antenna
from antenna_coding.antennas.multiport import format_coder
from antenna_coding.codebooks.codebook import load_codebook, save_codebook
from antenna_coding.codebooks.tables.table_export import csv_table, intel_hex, matlab_file
from antenna_coding.codebooks.tables.table_import import import_codebook
from antenna_coding.support.errors import InputError
from controller.boards.tables import load_wiring, table_image
from pixloop.report.design.codebook_page import write_codebook_page

ANTENNA, TREE = load_antenna(), load_codebook(FIXTURES / "codebook-v1.json")
BITS = TREE.coders
TEXTS = [format_coder(coder) for coder in BITS]
PROPERTY = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def read(folder, text, antenna=ANTENNA, **options):
    (folder / "t.csv").write_text(text)
    return import_codebook(folder / "t.csv", antenna, **options)


def lines(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


ORDER = np.random.default_rng(0).permutation(39)
SHUFFLED = lines(
    [["Remarks", *(f"Switch {q + 1}" for q in ORDER)], *(["ok", *row] for row in BITS[:, ORDER])]
)


def cell_array(*items):
    cells = np.empty(len(items), object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells


def assert_same(codebook, layers):
    assert codebook.coders.tolist() == BITS.tolist()
    assert (codebook.branching, codebook.layers) == {1: (6, 1), 2: (2, 2)}[layers]


def test_csv_has_the_three_columns():
    rows = list(csv.reader(io.StringIO(csv_table(TREE))))
    assert rows[0] == ["index", "layer", "coder"]
    assert rows[1:] == [[str(m), "112222"[m], text] for m, text in enumerate(TEXTS)]


def test_matlab_file_has_doubles_and_states_its_polarity():
    content = loadmat(io.BytesIO(matlab_file(TREE)))
    assert content["coders"].dtype == float
    assert (content["coders"] == BITS).all()
    assert content["one_means"] == ["open"]


@pytest.mark.parametrize("name", ["codebook-v1.csv", "codebook-v1.mat"])
@pytest.mark.parametrize("antenna", [ANTENNA, None])
def test_exports_come_back_with_no_option(name, antenna):
    assert_same(import_codebook(FIXTURES / name, antenna), 2)


def test_a_table_that_a_spreadsheet_sorted_and_saved_comes_back(tmp_path):
    header, *rows = csv_table(TREE, spreadsheet=True).replace(",", ";").splitlines()
    assert not any(row.split(";")[2].isdigit() for row in rows)
    text = "\r\n".join(["My codebook;;", header.title(), *sorted(rows, key=lambda r: r[4:])])
    (tmp_path / "t.csv").write_text(text, "utf-16")
    assert_same(import_codebook(tmp_path / "t.csv", ANTENNA), 2)


@pytest.mark.parametrize(
    ("text", "options", "layers"),
    [
        ("\n".join(TEXTS), {}, 1),
        ("\n".join(TEXTS), {"branching": 2}, 2),
        ("\n".join(text[::-1] for text in TEXTS), {"reverse": True}, 1),
        (lines(1 - BITS), {"one": "closed"}, 1),
        (lines(BITS.T, "\t"), {}, 1),
        (lines([[f"{bit:.18e}" for bit in row] for row in BITS], " "), {}, 1),
        (lines(BITS.astype(bool), ";"), {}, 1),
        (lines([[m, *row] for m, row in enumerate(BITS, 1)]), {}, 1),
        (lines([["", *range(39)], *([m, *row] for m, row in enumerate(BITS))]), {}, 1),
        (lines([range(1, 40), *BITS]), {}, 1),
        (lines([["Codeword", *(f"S{q}" for q in range(39))], *np.c_[1:7, BITS]]), {}, 1),
        (lines([["level", *(f"S{q}" for q in range(39))], *np.c_[TREE.layer_of, BITS]]), {}, 2),
        (lines(zip(range(6), "112222", TEXTS, strict=True)), {}, 2),
        (lines([("bits", "note"), *((f"0b{text}", "fine") for text in TEXTS)]), {}, 1),
        (lines([[f"{bit}E+00" for bit in row] for row in BITS]), {}, 1),
        (SHUFFLED, {}, 1),
    ],
    ids=range(16),
)
def test_text_tables_of_other_tools(tmp_path, text, options, layers):
    assert_same(read(tmp_path, text, **{"one": "open", **options}), layers)


@pytest.mark.parametrize(
    ("variables", "layers"),
    [
        ({"C": BITS.T.astype(float), "snr": 20.0}, 1),
        ({"C": BITS.astype(bool)}, 1),
        ({"C": np.array(TEXTS)}, 1),
        ({"C": cell_array(*BITS)}, 1),
        ({"C": cell_array(BITS[:2].T, BITS[2:].T)}, 2),
        ({"C": cell_array(cell_array(BITS[:2]), cell_array(BITS[2:4], BITS[4:]))}, 2),
        ({"result": {"codebook": BITS, "layer": TREE.layer_of, "Z": np.eye(3)}}, 2),
    ],
)
def test_matlab_tables_of_other_tools(tmp_path, variables, layers):
    savemat(tmp_path / "t.mat", variables)
    assert_same(import_codebook(tmp_path / "t.mat", ANTENNA, one="open"), layers)


def test_what_a_file_leaves_open_is_asked_for(tmp_path):
    path, square = tmp_path / "t.npy", np.triu(np.ones((5, 5)))
    np.save(path, square)
    with pytest.raises(InputError, match="--codewords rows or --codewords columns"):
        import_codebook(path, small_antenna(5), one="open")
    with pytest.raises(InputError, match=r"--one open .* --one closed"):
        import_codebook(path, small_antenna(5), codewords="columns")
    blind = import_codebook(path, None, one="closed", codewords="columns")
    assert (blind.coders == 1 - square.T).all()
    save_codebook(blind, tmp_path / "c.json")
    with pytest.raises(InputError, match="imported with no antenna"):
        load_codebook(tmp_path / "c.json").check_antenna(small_antenna(5))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: f"{float(text):.2E}", "line 2, column coder: '.*E.3.' .* for a number"),
        (lambda text: f"{float(text):.2E}".replace(".", ","), "for a number"),
        (lambda text: f"{float(text):.0f}", "for a number"),
        (lambda text: text.lstrip("0"), "leading zeros"),
        (lambda text: f"{text.lstrip('0')[:15]:0<39}", "only zeros after 15 digits"),
        (lambda text: text + "1", "39 switches"),
        (lambda text: text.replace("1", "l"), "0 and 1 only"),
    ],
)
def test_damaged_coders_are_named(tmp_path, spoil, words):
    rows = [(m, 1, spoil(text)) for m, text in enumerate([*TEXTS, "00" + "1" * 37, "1" * 39])]
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines([("index", "layer", "coder"), *rows], ";"))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (csv_table(TREE).replace("\n3,", "\n9,"), {}, "no row has the index 3"),
        (csv_table(TREE).rpartition("\n5,")[0], {}, "layers hold 2, 3"),
        (csv_table(TREE), {"branching": 3}, "branching 3"),
        ("\n".join(TEXTS), {"branching": 3}, "3, 12, 39"),
        (lines(2 * BITS.astype(int) - 1), {}, "not a bit"),
        (lines(BITS[:, 1:]), {}, "6 x 38"),
        (SHUFFLED, {"reverse": True}, "Leave out --reverse"),
        (SHUFFLED.replace("Switch 39", "Switch 41"), {}, "no gap or repeat"),
    ],
    ids=range(8),
)
def test_broken_tables_are_named(tmp_path, text, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, one="open", **options)


@PROPERTY
@given(arrays(np.uint8, st.tuples(st.integers(1, 9), st.integers(1, 15)), elements=st.booleans()))
def test_any_flat_table_survives_csv(tmp_path_factory, coders):
    codebook = replace(TREE, coders=coders, branching=len(coders), layers=1)
    for spreadsheet in False, True:
        back = read(tmp_path_factory.getbasetemp(), csv_table(codebook, spreadsheet), None)
        assert back.coders.tolist() == coders.tolist()


@PROPERTY
@given(
    st.sampled_from(["", "index,layer,coder\n", "layer\n", "m,layer\n"]), st.text("0112,,\n\nb.E ")
)
def test_any_text_is_read_or_refused(tmp_path_factory, header, text):
    folder = tmp_path_factory.getbasetemp()
    try:
        codebook = read(folder, header + text, None, one="open", codewords="rows")
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        save_codebook(codebook, folder / "any.json")
        assert (load_codebook(folder / "any.json").coders == codebook.coders).all()


def test_hex_records_cross_a_64_kb_page():
    image = np.random.default_rng(0).bytes(70_001)
    assert IntelHex(io.StringIO(intel_hex(image))).tobinstr() == image


def test_hex_and_c_header_hold_the_boards_levels(tmp_path):
    need("gcc")
    (tmp_path / "w.toml").write_text(f"outputs = {['high', *range(39, 1, -1), -1]}")
    for name in "t.hex", "t.h":
        pixloop("codebook", "export", "builtin", "--wiring", "w.toml", "--out", name, cwd=tmp_path)
    codebook = load_codebook()
    image = IntelHex(str(tmp_path / "t.hex")).tobinstr()
    assert image == table_image(codebook, load_wiring(tmp_path / "w.toml", 39))
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "t.h"\n'
        "int main(void) { return !fwrite(pixloop_words, sizeof pixloop_words, 1, stdout); }\n"
    )
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["gcc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    words = subprocess.run(tmp_path / "main", capture_output=True, check=True).stdout
    levels = np.c_[np.ones(1092, int), 1 - codebook.coders[:, :0:-1], codebook.coders[:, 0]]
    assert words == np.packbits(levels, axis=1).tobytes()
    assert words in image


def test_import_and_show_from_the_command_line(tmp_path):
    np.save(tmp_path / "t.npy", 1 - BITS.T)
    command = "codebook", "import", "t.npy", "--branching", 2, "--out", "c.json"
    assert "--one open" in pixloop(*command, cwd=tmp_path, status=2).stderr
    pixloop(*command, "--one", "closed", cwd=tmp_path)
    assert_same(load_codebook(tmp_path / "c.json"), 2)
    assert pixloop_json("codebook", "show", "c.json", cwd=tmp_path)["codewords"] == 6
    page = (tmp_path / "c.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("Tree", "Switch maps", "Patterns"))


def test_a_page_needs_no_antenna_and_keeps_names_as_text(tmp_path):
    write_codebook_page(tmp_path / "c.html", "<b>", replace(TREE, antenna_name="<i>"), None, [5])
    page = (tmp_path / "c.html").read_text()
    assert "Switch maps" in page
    assert not any(text in page for text in ("Patterns", "<b>", "<i>"))
    with pytest.raises(InputError, match="from 0 to 5"):
        write_codebook_page(tmp_path / "c.html", "c", TREE, None, [6])
