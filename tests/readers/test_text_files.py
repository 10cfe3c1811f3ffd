import codecs
import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from antenna_coding.file_io.text import (
    parse_number,
    plain_numbers,
    read_json,
    read_table,
    read_text,
    read_toml,
)
from antenna_coding.support.errors import InputError

LIMIT = 1 << 20
TEXT = "# 5 µs – café\nslots = 3\n"  # noqa: RUF001


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "saved.txt"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_every_encoding_reads_the_same(saved, encoding, ending):
    assert read_text(saved(TEXT.replace("\n", ending).encode(encoding)), LIMIT) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"a = 1\n\0\0\0\0", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not whole UTF-16"),
        (b"a" * (LIMIT + 1), "over the limit of 1 MB"),
    ],
    ids=range(6),
)
def test_what_is_not_text_is_named(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(content), LIMIT)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("snr_db = 20,5  # dB", "line 2.*decimal comma"),
        ("slots = 10,000", "thousands separator"),
        ("kind = \u201ckalman\u201d", "smart quotes"),
        (r'file = "C:\Users\me\a.npz"', "Windows path"),
        (r'file = "data\new.npz"', "Windows path"),
        (r'urls = ["boards\test"]', "Windows path"),
        ("on = True", "lower case"),
        ("snr_db = 20 dB", "number alone"),
        ("snr_db = \u22123", "minus sign"),
        ("snr_db =\u00a03", "no-break"),
        ("kind = kalman", "double quotes"),
        ("slots: 3", "equals sign"),
        ("a = 1\na = 2", "twice"),
        ("a = 1\nA = 2", "twice"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_in_toml_is_named(saved, line, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(saved(f"[link]\n{line}\n"))


def test_toml_keys_ignore_case_and_literal_paths_keep_backslashes(saved):
    content = read_toml(saved("[Link]\nFILE = 'C:\\new\\a.npz'\n[[Board]]\nURL = 'COM3'\n"))
    assert content == {"link": {"file": "C:\\new\\a.npz"}, "board": [{"url": "COM3"}]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": 1', "whole"),
        ('// x\n{"a": 1}', "no comments"),
        ("[1]", "object"),
        ("{\u201ca\u201d: 1}", "smart quotes"),
    ],
)
def test_bad_json_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_json(saved(text), LIMIT)


@pytest.mark.parametrize(
    "text",
    [
        "index,coder\n0,0011\n1,0100\n",
        "Index;CODER\r\n0;0011\r\n1;0100",
        "sep=;\nindex;coder\n0;0011\n1;0100\n",
        "My codebook, 2024\n\nindex\tcoder\n0\t0011\n\n1\t0100\n\n",
        "Codebook,,,\n,,,\n,index,coder,\n,0,0011,\n,,,\n,1,0100,\n",
        '"index", "coder"\n"0", "0011"\n"1", "0100"\n',
        'index,coder\n0,="0011"\n1,\'0100\n',
        "# made by a script\n# index,coder\n0,0011\n# half way\n1,0100\n",
        "  index   coder\n  0   0011\n  1   0100 \n",
        "| index | coder |\n|---|---|\n| 0 | 0011 |\n| 1 | 0100 |\n",
    ],
)
@pytest.mark.parametrize("columns", [(), ("index", "coder")])
def test_tables_read_the_same_however_they_are_saved(saved, text, columns):
    table = read_table(saved(text), LIMIT, columns)
    assert table.header == ("index", "coder")
    assert [row.cells for row in table.rows] == [("0", "0011"), ("1", "0100")]


@pytest.mark.parametrize("text", ["1,5;2,0\n3;-0,25\n", "Title\n1,5 2,0\n3,0 -0,25\n"])
def test_a_table_may_have_decimal_commas_and_no_header(saved, text):
    table = read_table(saved(text), LIMIT)
    assert table.header == ()
    assert [[table.number(row, i) for i in (0, 1)] for row in table.rows] == [[1.5, 2], [3, -0.25]]
    assert table.integer(table.rows[0], 1) == 2
    with pytest.raises(InputError, match=r"column 1: 1\.5 must be a whole"):
        table.integer(table.rows[0], 0)


def test_a_table_of_words_finds_its_header_by_name(saved):
    text = "Wiring\nSwitch no.;Active level;Note\nSW1;high\nSW2;low;spare, 2\n"
    table = read_table(saved(text), LIMIT, ["switch_no"])
    assert (table.column("pin", "Active Level"), table.column("pin")) == (1, None)
    assert table.rows == ((3, ("SW1", "high", "")), (4, ("SW2", "low", "spare, 2")))


def test_a_spreadsheet_error_is_no_comment_and_a_dash_is_no_rule(saved):
    table = read_table(saved("coder\n0011\n#REF!\n-\n"), LIMIT, ["coder"])
    assert [row.cells for row in table.rows] == [("0011",), ("#REF!",), ("-",)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("index,coder\n", "no rows"),
        ("index,coder\n0,1,01E+38\n", "line 2: 3 cells.*decimal comma"),
        ("0,1,1\n0,1\n", "line 2: 2 cells"),
    ],
)
def test_a_broken_table_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text), LIMIT, ["coder"])


@pytest.mark.parametrize(
    ("text", "cause"), [("1,234", "thousands"), ("nan", "not a number"), ("1e999", "not a number")]
)
def test_a_doubtful_number_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_number(text, "here")


@pytest.mark.parametrize(
    "text", ["1.5 -2e-1 3", "1,5 -2,0e-1 3", "1.5,-2e-1,3", "1,5;\u22120,2;3", "1.5, -0.2, 3"]
)
def test_commas_are_told_apart(text):
    assert [float(word) for word in plain_numbers(text).split()] == [1.5, -0.2, 3]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.tuples(*[st.from_regex(r"\A[0-9]([0-9a-z,;. \"]{0,6}[0-9])?\Z")] * 3), min_size=1),
    st.sampled_from(",;\t|"),
)
def test_what_the_csv_module_writes_is_read_back(saved, rows, separator):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL)
    writer.writerows([("A", "B", "C"), *rows])
    assert [row.cells for row in read_table(saved(text.getvalue()), LIMIT, "abc").rows] == rows


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.binary(max_size=40) | st.text("01ab,;\t\n \"'#=[]{}.\\sep-", max_size=40))
def test_any_content_is_read_or_refused(saved, content):
    path = saved(content)
    for read in (read_toml, lambda p: read_json(p, LIMIT), lambda p: read_table(p, LIMIT, "a")):
        try:
            read(path)
        except InputError as error:
            assert str(error).startswith(str(path))
