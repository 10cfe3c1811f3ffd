"""Frames, the test vectors of docs/protocol.md, table images and wiring maps."""

import hashlib
import re
import struct

import numpy as np
import pytest
from board_support import Core, PythonCore, random_codebook
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, ROOT

from antenna_coding.support.errors import InputError
from controller.boards.board import Board
from controller.boards.clock import BoardClock
from controller.boards.tables import load_wiring, table_image
from firmware_proto.emulation.virtual import VirtualBoard
from firmware_proto.frames import MAX_PAYLOAD, Decoder, Frame, encode
from firmware_proto.messages import TICKS, ticks_between
from firmware_proto.table import HEADER, Header, build_image
from firmware_proto.wiring import Wiring

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
frames = st.builds(
    Frame,
    st.integers(0, 255),
    st.integers(0, 2**32 - 1),
    st.integers(0, 65535),
    st.binary(max_size=MAX_PAYLOAD),
)


@quick
@given(st.lists(st.tuples(st.binary(max_size=300), frames), max_size=4), st.integers(1, 200))
def test_frames_survive_rubbish_between_them_and_any_splitting(items, size):
    stream, decoder = b"".join(rubbish + encode(*frame) for rubbish, frame in items), Decoder()
    found = [f for at in range(0, len(stream), size) for f in decoder.feed(stream[at : at + size])]
    assert found == [frame for _, frame in items]


@quick
@given(frames, st.data())
def test_a_flipped_bit_is_noticed(frame, data):
    line, decoder = bytearray(encode(*frame)), Decoder()
    line[data.draw(st.integers(1, len(line) - 2))] ^= 1 << data.draw(st.integers(0, 7))
    assert decoder.feed(bytes(line)) == [] and decoder.errors


def vectors():
    block = re.search(r"```vectors\n(.*?)```", (ROOT / "docs/protocol.md").read_text(), re.S)[1]
    lines = [line.partition("#")[0] for line in re.sub(r"\n +", " ", block).splitlines()]
    return [(line[0], line[1:]) for line in lines if line]


@pytest.mark.parametrize("kind", [Core, PythonCore])
def test_the_vectors(kind):
    board = kind()
    sent, latches = board.take(), board.latches()
    assert len(vectors()) > 30
    for mark, text in [*vectors(), ("+", "0")]:
        if mark in ">+":
            assert not sent and not latches
            board.write(bytes.fromhex(text)) if mark == ">" else board.advance(int(text))
            sent, latches = board.take(), board.latches()
        elif mark == "<":
            assert sent.startswith(bytes.fromhex(text))
            sent = sent.removeprefix(bytes.fromhex(text))
        else:
            tick, word = latches.pop(0)
            assert f"{tick} {word[:1].hex()}" == text.strip()


def test_the_image_is_as_specified():
    coders = np.array([[1, 0, 0], [0, 1, 1]], np.uint8)
    wiring = Wiring((3, 0, 1, 2), (False, True, False, True), (1, 1, 1))
    codebook = hashlib.sha256(struct.pack("<4H", 2, 3, 2, 1) + b"\x80\x60").digest()[:8]
    start = b"PXLT\x01\x01" + struct.pack("<5H", 4, 3, 2, 2, 1) + codebook
    body = bytes([0b01010000, 0b11000000, 0b01110000]) + struct.pack("<5H", 1, 3, 0x8000, 1, 0x8002)
    image = start + hashlib.sha256(start + body).digest()[:8] + body
    assert build_image(coders, 2, 1, [1], wiring) == image


def test_stored_formats_of_version_1_still_open():
    core, slot = Core(), (FIXTURES / "board-slot-v1.bin").read_bytes()
    core.boot(slot.ljust(32768, b"\xff"))
    board = Board(core, "core")
    assert core.image() == VirtualBoard(bytearray(slot.ljust(4096))).store.image == slot[64:]
    assert board.table.codewords == 2 and board.description.identity == b"fixture1"
    assert board.wiring() == load_wiring(FIXTURES / "wiring-v1.toml", 3)


@quick
@given(st.integers(1, 70), st.integers(0, 9), st.integers(0, 2**32))
def test_any_wiring_puts_each_switch_on_its_outputs(switches, extra, seed):
    rng, codebook = np.random.default_rng(seed), random_codebook(seed, switches)
    sources = rng.permutation([*range(1, switches + 1), *rng.integers(0, switches + 1, extra)])
    inverted, safe = rng.random(len(sources)) < 0.5, rng.integers(0, 2, switches)
    wiring = Wiring(*(tuple(values.tolist()) for values in (sources, inverted, safe)))
    header = Header.parse(image := table_image(codebook, wiring))
    assert header.length == len(image)
    assert header.wiring(header.word(image, None), image[header.wiring_offset :]) == wiring
    assert image[16:24] == table_image(codebook)[16:24] and HEADER.size == 32
    for index, coder in enumerate(codebook.coders):
        word = header.word(image, index)
        for output, (source, flip) in enumerate(zip(sources, inverted, strict=True)):
            closed = source > 0 and coder[source - 1] == 0
            assert word[output // 8] >> (7 - output % 8) & 1 == closed ^ flip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_wiring_map_as_typed(tmp_path, encoding):
    text = 'Outputs = [2, -1, " High", "LOW", 1]\r\nACTIVE_LOW = true\r\nsafe = "01"\r\n'
    (tmp_path / "w.toml").write_bytes(text.encode(encoding))
    expected = Wiring((2, 1, 0, 0, 1), (True, False, True, False, True), (0, 1))
    assert load_wiring(tmp_path / "w.toml", 2) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outputs = [1, 2]", "switch 3 of 3 is on no output"),
        ("outputs = [1, 2, 3, 4]", "switch 4 is named"),
        ("outputs = [0, 1, 2]", "output 1 is 0"),
        ("outputs = [1, 2, 3, true]", "output 4 is True"),
        ("outputs = []", "0 outputs"),
        ("outputs = 3", "not a list"),
        ("output = [1, 2, 3]", "unknown key 'output'"),
        ('active_low = "no"', "true or false"),
        ("safe = 101", "in quotes"),
        ('safe = "10"', "exactly 3"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_a_bad_wiring_map_is_named(tmp_path, text, message):
    (tmp_path / "w.toml").write_text(text)
    with pytest.raises(InputError, match=f"w.toml: .*{message}"):
        load_wiring(tmp_path / "w.toml", 3)


@pytest.mark.parametrize("ppm", [-5000, 0, 3000])
def test_the_clock_fit_follows_drift_through_stalls_a_wrap_and_a_jump(ppm):
    rng, errors = np.random.default_rng(0), []

    def tick(time):
        return round((time - 100) * (1e6 + ppm) - 5e6 + 40_000 * (time > 120)) % TICKS

    clock = BoardClock(100, tick(100.002))
    for sent in np.arange(100, 130, 0.01):
        there, back = 300e-6 + rng.exponential(500e-6, 2)
        stall = 0.6 * (110 < sent < 110.6)
        clock.sent(sent, tick(sent + there))
        clock.received(sent + there + back + stall, tick(sent + there))
        if 102 < sent < 119.9 or sent > 123:
            errors.append(ticks_between(tick(sent + 0.01), clock.tick(sent + 0.01)))
    assert max(map(abs, errors)) < 150 and abs(clock.rate - 1e6 - ppm) < 20
