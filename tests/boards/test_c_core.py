"""The C core against power cuts, a bad line, sanitizers and the virtual board."""

import itertools
import random
import re
import struct
import subprocess
import zlib

import numpy as np
import pytest
from board_support import C_PORT, Core, PythonCore, random_codebook
from support import need

from antenna_coding.codebooks.codebook import load_codebook
from controller.boards.board import Board
from controller.boards.flashing import flash
from controller.boards.tables import table_image
from controller.errors import DeviceError
from firmware_proto import messages as wire
from firmware_proto.emulation.virtual import VirtualBoard
from firmware_proto.frames import Decoder, encode
from firmware_proto.messages import Kind, Status

CODEBOOKS = [random_codebook(seed, 39, 3, 6) for seed in range(3)]


@pytest.mark.parametrize("earlier", [0, 1, 2])
@pytest.mark.slow
def test_power_cut_at_every_write_leaves_the_whole_old_or_new_table(earlier):
    core, new = Core(), load_codebook()
    for codebook in CODEBOOKS[:earlier]:
        flash(Board(core, "core"), codebook)
    before, old_image, new_image = core.storage.raw, core.image(), table_image(new)
    assert old_image == (table_image(CODEBOOKS[earlier - 1]) if earlier else b"")
    core.boot()
    flash(Board(core, "core"), new)
    writes = core.writes.value
    assert writes == -(-len(new_image) // 64) + 2

    tears = [(0, -1), (31, -1), (64, -1), (0, 0xFF), (17, 0x00), (40, 0x5A)]
    cuts = [(write, *tear) for write in range(writes - 2) for tear in tears]
    cuts += itertools.product([writes - 2, writes - 1], range(29), [-1, 0x00, 0xFF])
    found = set()
    for number, cut in enumerate(cuts):
        core.boot(before)
        core.cut_at.value, core.cut_bytes.value, core.cut_fill.value = cut
        with pytest.raises(DeviceError, match="power is off"):
            flash(Board(core, "core"), new)
        core.boot()
        assert core.image() in (old_image, new_image), cut
        assert not Board(core, "core").damage, cut
        assert VirtualBoard(bytearray(core.storage.raw)).store.image == core.image()
        found.add(core.image())
        if number % 20 == 0:
            flash(Board(core, "core"), new)
            core.boot()
            assert core.image() == new_image
    assert len(found) == 2


class BadLine:
    """Drops, duplicates, corrupts and delays bytes and whole frames, in both directions."""

    def __init__(self, core):
        self.core, self.rng, self.faults = core, random.Random(1), 0
        self.delayed, self.delivered = ([], []), []

    def spoil(self, data, delayed):
        rng = self.rng
        if delayed and rng.random() < 0.02:
            return delayed.pop(rng.randrange(len(delayed))) + self.spoil(data, delayed)
        if not data or (fault := rng.randrange(45)) > 8:
            return data
        self.faults += 1
        at = rng.randrange(len(data))
        head, byte, tail = data[:at], data[at : at + 1], data[at + 1 :]
        if fault > 6:
            delayed.append(data if fault == 7 else byte + tail)
            del delayed[:-40]
        flipped = bytes([byte[0] ^ 1 << rng.randrange(8)])
        middles = b"", 2 * byte, flipped, rng.randbytes(rng.randrange(150))
        return [*(head + middle + tail for middle in middles), b"", 2 * data, head, b"", head][
            fault
        ]

    def write(self, data):
        self.delivered.append(self.spoil(data, self.delayed[0]))
        self.core.write(self.delivered[-1])

    def read(self, timeout_s):
        return self.spoil(self.core.read(timeout_s), self.delayed[1])


@pytest.fixture(scope="module")
def fuzzer(tmp_path_factory):
    need("clang")
    program = tmp_path_factory.mktemp("fuzz") / "fuzzer"
    checks = "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"
    flags = [flag for flag in C_PORT if flag != "-Wconversion"]
    subprocess.run(["clang", "-O1", "-g", "-DFUZZ", *checks, *flags, "-o", program], check=True)
    return program


def run_fuzzer(fuzzer, *arguments):
    """Without address randomisation, which on some kernels stops ASan from starting."""
    plain = subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0
    command = [*["setarch", "-R"] * plain, fuzzer, "-detect_leaks=0", *arguments]
    options = {"capture_output": True, "text": True, "env": {"ASAN_OPTIONS": "detect_leaks=0"}}
    done = subprocess.run(command, cwd=fuzzer.parent, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stderr


@pytest.mark.slow
def test_100000_commands_on_a_bad_line_never_latch_a_wrong_state(fuzzer, tmp_path):
    core, codebook, rng = Core(now=2**32 - 10**6), CODEBOOKS[0], random.Random(2)
    line = BadLine(core)
    board = Board(line, "bad line", silence_s=0)
    flash(board, codebook)
    assert core.image() == table_image(codebook)
    words = [bytes(row).ljust(8, b"\0") for row in np.packbits(1 - codebook.coders, axis=1)]
    reports, played = {}, {}
    board.link.listener = lambda frame, _: reports.update(
        {frame.sequence: frame.payload} if frame.kind == Kind.REPORT else {}
    )
    core.latches()
    slots_played = reports_checked = 0
    for _ in range(100_000):
        choice, index = rng.random(), rng.randrange(len(words))
        if choice < 0.5:
            board.set_index(index)
            assert [word for _, word in core.latches()] == [words[index]]
        elif choice < 0.7:
            board.link.call(Kind.SET_RAW, raw := rng.randbytes(8))
            assert [word for _, word in core.latches()] == [raw]
        else:
            indices = [rng.randrange(len(words)) for _ in range(rng.randint(1, 12))]
            start = (core.now.value + 500) % wire.TICKS
            payload = wire.QUEUE.pack(start, 0, 100 * 256) + wire.pack_indices(indices)
            sequence = board.link.post(Kind.QUEUE, payload)
            core.advance(2000)
            latches = core.latches()
            wanted = [((start + 100 * k) % wire.TICKS, words[i]) for k, i in enumerate(indices)]
            assert latches in ([], wanted)
            played[sequence] = tuple(indices) if latches else ()
            slots_played += bool(latches)
            board.link.pump(0)
        for sequence, payload in reports.items():
            assert wire.unpack_indices(payload[wire.REPORT.size :]) == played[sequence]
        reports_checked += len(reports)
        reports.clear()
    assert line.faults > 40_000 and slots_played > 20_000 and reports_checked > 15_000

    stream = b"".join(line.delivered)
    pieces = (stream[at : at + 255] for at in range(0, len(stream), 255))
    (tmp_path / "line").write_bytes(b"".join(bytes([0, len(p)]) + p for p in pieces))
    assert "Executed" in run_fuzzer(fuzzer, tmp_path / "line")


@pytest.mark.slow
def test_fuzzing_under_sanitizers_finds_nothing(fuzzer, tmp_path):
    image = table_image(random_codebook(0, 4, 2, 1))
    slot = wire.pack_indices([0, 1, 0])
    script = [
        (Kind.OPEN, struct.pack("<I", 5000)),
        (Kind.WRITE, bytes(4) + image),
        (16, bytes([len(image)])),
        (Kind.QUEUE, wire.QUEUE.pack(0xFFFFF100, 0, 25600) + slot),
        (Kind.QUEUE, wire.QUEUE.pack(0xFFFFF100, 9000, 25600) + slot),
        (26, bytes(100)),
        (17, b""),
        (Kind.SET, bytes(2)),
    ]
    (tmp_path / "seed").write_bytes(b"".join(bytes([a, len(data)]) + data for a, data in script))
    log = run_fuzzer(fuzzer, tmp_path, "-seed=1", "-runs=60000", "-max_len=600", "-timeout=60")
    assert "Done 60000 runs" in log
    assert int(re.findall(r"cov: (\d+)", log)[-1]) > 200  # the parser alone is about 40


def random_command(rng, now, images):
    image = rng.choice(images)
    index = [rng.randrange(13) for _ in range(rng.choice([1, 1, 2, 3, 48, 49]))]
    start = (now + rng.choice([-50, 100, 500, 3000])) % wire.TICKS
    slot = wire.QUEUE.pack(start, rng.choice([0, 0, 700]), rng.choice([25599, 25600, 30001]))
    pages = [(Kind.WRITE, struct.pack("<I", at) + image[at : at + 64]) for at in (0, 64)]
    return rng.choice(
        [
            [(Kind.OPEN, struct.pack("<I", rng.choice([0, 4000, 2**31])))],
            [(Kind.SET, wire.pack_indices(index[:1]))],
            [(Kind.SET_RAW, rng.randbytes(rng.randrange(10)))],
            [(Kind.READ, struct.pack("<IBB", *(rng.randrange(n) for n in (200, 2, 70))))],
            [(rng.choice([Kind.DESCRIBE, Kind.CLOCK, Kind.SAFE, Kind.STATE, Kind.CONDITION]), b"")],
            [(rng.randrange(14), rng.randbytes(rng.choice([0, 1, 3, 5])))],
            [*pages[rng.randrange(2) :], (Kind.COMMIT, commit_of(image))],
            *[[(Kind.QUEUE, slot + wire.pack_indices(index))] * rng.choice([1, 1, 1, 9])] * 4,
        ]
    )


def commit_of(image):
    return wire.COMMIT.pack(len(image), zlib.crc32(image), b"identity")


def test_the_virtual_board_answers_and_latches_as_the_c_core_does():
    now, rng = 2**32 - 50_000, random.Random(3)
    boards = core, virtual = Core(now), PythonCore(now)
    images = [table_image(random_codebook(seed, 10 + 7 * seed)) for seed in range(2)]
    session, sequence, statuses = 1, 0, set()
    for _ in range(8000):
        session += rng.random() < 0.003
        for kind, payload in random_command(rng, now, images):
            sequence = (sequence + rng.choice([1] * 12 + [0, -1, 40])) % 65536
            for board in boards:
                board.write(encode(kind, session, sequence, payload))
        edge, ticks = rng.random() < 0.2, rng.choice([0, 0, 1000, 1000, 5000])
        now += ticks
        for board in boards:
            if edge:
                board.edge()
            board.advance(ticks)
        frames = Decoder().feed(core.take())
        assert frames == Decoder().feed(virtual.take())
        assert core.latches() == virtual.latches()
        statuses |= {frame.payload[0] for frame in frames}
    assert statuses == set(Status) - {Status.STORAGE, Status.OUTPUT}
