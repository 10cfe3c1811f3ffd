"""Damage to a board's store never brings back another table in silence."""

import itertools
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from board_support import Core, random_codebook, read_log
from support import FIXTURES, need, pixloop, pixloop_json

from antenna_coding.codebooks.codebook import load_codebook, save_codebook
from antenna_coding.support.errors import InputError
from controller.boards.board import Board, open_board
from controller.boards.flashing import accept_older, flash, verify
from controller.boards.tables import table_image
from controller.errors import DeviceError
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.emulation.store import Store
from firmware_proto.messages import Stored
from firmware_proto.wiring import Wiring

CODEBOOK, PLAIN = random_codebook(), Wiring.default(10)
TWIN = replace(PLAIN, inverted=(True,) * 10)
OLD, NEW = table_image(CODEBOOK, PLAIN), table_image(CODEBOOK, TWIN)
SLOT = 16384


def first_format(*images):
    """A store whose records have no copies, as the first firmware writes it."""
    slots = b""
    for generation, image in enumerate(images, 1):
        record = b"PXC\1" + struct.pack("<III", generation, len(image), zlib.crc32(image))
        record += b"identity" + struct.pack("<I", zlib.crc32(record + b"identity"))
        slots += (record.ljust(64, b"\xff") + image).ljust(SLOT, b"\xff")
    return slots


def flashed_twice(codebook=CODEBOOK):
    core, plain = Core(), Wiring.default(codebook.switches)
    for wiring in plain, replace(plain, inverted=(True,) * codebook.switches):
        flash(Board(core, "core"), codebook, wiring)
    return core.storage.raw


def flipped(storage, *bits):
    storage = bytearray(storage)
    for bit in bits:
        storage[bit // 8] ^= 1 << bit % 8
    return bytes(storage)


def booted(storage, **faults):
    core = Core()
    core.boot(storage, **faults)
    return core, Board(core, "core")


@pytest.mark.parametrize("store", [flashed_twice, lambda: first_format(OLD, NEW)])
def test_any_flipped_bit_leaves_the_newest_table_or_an_error(store):
    storage, core = store(), Core()
    used = range(8 * (64 + len(NEW)))
    for slot, bit in itertools.product([0, 1], used):
        core.boot(damaged := flipped(storage, 8 * SLOT * slot + bit))
        in_newest_image = slot == 1 and bit >= 8 * 64
        assert core.image() == (b"" if in_newest_image else NEW), (slot, bit)
        if bit % 5 == 0:
            twin = Store(bytearray(damaged), 64)
            assert (twin.image, twin.condition) == (core.image(), Board(core, "").condition.store)
            assert (twin.condition == Stored.OLDER_WHOLE) == in_newest_image


@pytest.mark.slow
def test_every_bit_of_a_full_store():
    storage, core = flashed_twice(load_codebook()), Core()
    core.boot(storage)
    newest, memory = core.image(), np.frombuffer(core.storage, np.uint8)
    for at, bit in itertools.product(range(2 * SLOT), range(8)):
        memory[at] ^= 1 << bit
        core.c.pl_store_load()
        memory[at] ^= 1 << bit
        assert core.image() == (b"" if 0 <= at - SLOT - 64 < len(newest) else newest), (at, bit)


def test_a_record_that_is_wiped_is_known_from_its_copy_and_written_anew():
    storage = bytearray(flashed_twice())
    storage[SLOT : SLOT + 64] = bytes(64)
    core, board = booted(bytes(storage))
    assert core.image() == NEW and board.condition.store == Stored.MENDED
    assert flash(board, CODEBOOK) and board.condition.store == Stored.SOUND
    assert board.wiring() == TWIN


@pytest.mark.parametrize("fails", [0, 1])
def test_a_glitch_in_any_read_is_read_again(fails):
    rereads = 0
    for storage, sound in itertools.product([flashed_twice(), first_format(OLD, NEW)], range(12)):
        core, board = booted(storage, sound_reads=sound, bad_reads=1, reads_fail=fails)
        assert core.image() == NEW and board.wiring() == TWIN
        rereads += board.condition.rereads
    assert rereads >= 6


def test_storage_that_does_not_answer_is_not_taken_for_blank():
    core, board = booted(flashed_twice(), bad_reads=3, reads_fail=1)
    assert "does not answer" in verify(board, CODEBOOK)
    with pytest.raises(DeviceError, match="storage"):
        flash(board, CODEBOOK, PLAIN)
    assert not core.writes.value


def test_damage_after_the_boot_never_gives_a_wrong_wiring():
    core, board = booted(flashed_twice())
    core.storage.raw = flipped(core.storage.raw, 8 * (SLOT + 64 + len(NEW)) - 1)
    assert "damaged since" in verify(board, CODEBOOK)
    with pytest.raises(DeviceError, match="damaged"):
        board.set_coder(CODEBOOK.coders[0])


def test_flashing_a_damaged_board_keeps_the_newest_wiring_or_asks_for_one():
    storage, start = flashed_twice(), 8 * (SLOT + 64)
    identity = booted(storage)[1].description.identity
    for bit in range(0, 8 * len(NEW), 13):
        core, board = booted(flipped(storage, start + bit))
        assert flash(board, CODEBOOK) and core.image() == NEW
        assert board.description.identity == identity
    core, board = booted(flipped(storage, start + 300, start + 500))
    for refused in lambda: board.set_index(0), lambda: board.set_coder(CODEBOOK.coders[0]):
        with pytest.raises(DeviceError, match="damaged"):
            refused()
    with pytest.raises(InputError, match="--wiring"):
        flash(board, CODEBOOK)
    assert flash(board, CODEBOOK, TWIN) and verify(board, CODEBOOK, TWIN) is None


@pytest.mark.parametrize("store", [flashed_twice, lambda: first_format(OLD, NEW)])
def test_a_power_cut_while_mending_never_brings_back_the_older_table(store):
    damaged, third = flipped(store(), 8 * (SLOT + 64) + 300), random_codebook(1)
    core, board = booted(damaged)
    flash(board, third, TWIN)
    writes, found = core.writes.value, set()
    for cut in itertools.product(range(writes), [0, 14, 64], [-1, 0x5A]):
        core, board = booted(damaged)
        core.cut_at.value, core.cut_bytes.value, core.cut_fill.value = cut
        with pytest.raises(DeviceError, match="power is off"):
            flash(board, third, TWIN)
        core.boot()
        assert core.image() or Board(core, "core").damage, cut
        found.add(core.image())
    assert found == {b"", table_image(third, TWIN)}


def test_accepting_the_older_table_lasts_and_outlasts_a_power_cut():
    damaged = flipped(flashed_twice(), 8 * (SLOT + 64) + 300)
    for cut in (-1, 0, -1), *itertools.product(range(2), [0, 14, 64], [0x5A]):
        core, board = booted(damaged)
        core.cut_at.value, core.cut_bytes.value, core.cut_fill.value = cut
        if cut[0] < 0:
            accept_older(board)
        else:
            with pytest.raises(DeviceError, match="power is off"):
                accept_older(board)
        core.boot()
        if (board := Board(core, "core")).damage:
            assert cut[0] == 0
            accept_older(board)
        assert core.image() == OLD and verify(board, CODEBOOK, PLAIN) is None
    with pytest.raises(InputError, match="no damage"):
        accept_older(board)


@pytest.mark.slow
def test_a_damaged_mega_as_its_user_meets_it(tmp_path):
    need("cc")
    save_codebook(CODEBOOK, book := tmp_path / "book.json")
    (tmp_path / "mega.bin").write_bytes(flipped(first_format(OLD, NEW), 8 * (SLOT + 64) + 300))
    url = f"emulator:mega?store={tmp_path}&pins={tmp_path}/pins"
    assert "board accept" in pixloop("board", "verify", url, book, status=1).stderr
    assert "damaged" in pixloop("board", "set", url, "--coder", "0" * 10, status=1).stderr
    keys = f"boards.urls=['{url}']", "link.users=1", "link.slot_ms=50", "link.settle_us=100"
    run = pixloop("run", *(f"--set={key}" for key in keys), "--out", tmp_path / "run", status=2)
    assert "damaged" in run.stderr and read_log(tmp_path / "pins")[1] == []
    assert pixloop_json("board", "accept", url)["table_digest"] == OLD[24:32].hex()
    assert pixloop_json("board", "verify", url, book)["matches"]


def test_the_first_firmware_and_its_table_work_and_lose_their_way_back(tmp_path, caplog):
    need("cc")
    store, image = tmp_path / "mega.bin", FIXTURES / "mega2560-v1.hex"
    store.write_bytes(first_format(OLD, NEW))
    with Emulator("mega", tmp_path, image=image) as mega, open_board(mega.port) as board:
        assert board.condition is None and board.wiring() == TWIN
        assert verify(board, CODEBOOK, TWIN) is None and "may be the older" in caplog.text
        assert flash(board, CODEBOOK, PLAIN)
    sound = store.read_bytes()
    assert booted(sound)[0].image() == OLD
    store.write_bytes(flipped(sound, 8 * 64 + 300))
    with Emulator("mega", tmp_path, image=image) as mega, open_board(mega.port) as board:
        assert verify(board, CODEBOOK) == "it has no table"
