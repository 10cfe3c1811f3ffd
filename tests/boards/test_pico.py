"""The Pico's shipped image in rp2040py, judged by its pins in emulated time."""

import struct
import subprocess
import zlib
from contextlib import closing

import numpy as np
import pytest
from board_support import levels_of, need_pico, random_codebook, read_log
from support import need

from antenna_coding.codebooks.codebook import load_codebook
from antenna_coding.support.errors import InputError
from controller.boards.board import Board
from controller.boards.flashing import flash, verify
from controller.boards.tables import table_image
from controller.boards.transports.stepped import open_stepped
from firmware_proto import messages as wire
from firmware_proto.build import PICO_IMAGE, build_pico_image
from firmware_proto.emulation.store import Record
from firmware_proto.messages import Kind, Status
from sim.runner import run_scenario
from sim.scenario import load_scenario

need_pico()
CODEBOOK = random_codebook(0, 64, 3, 4)
SLOT = 200_704


def stored(*images):
    """The flash of a Pico that was given these tables, as docs/protocol.md lays it out."""
    slots = b""
    for generation, image in enumerate(images, 1):
        record = Record(generation, len(image), zlib.crc32(image), b"identity")
        slots += (record.seal().ljust(4096, b"\xff") + image).ljust(SLOT, b"\xff")
    return slots.ljust(2 * SLOT, b"\xff")


class Bench:
    def __init__(self, folder, flash, options=""):
        self.folder = folder
        (folder / "pico.bin").write_bytes(flash)
        logs = f"pins={folder}/pins&events={folder}/events"
        self.port = open_stepped(f"emulator:pico?store={folder}&{logs}{options}")
        self.pico, self.board = self.port.pico, Board(self.port, "pico", 0)
        self.close, self._seen = self.port.close, 0

    def latches(self):
        """Since the last call."""
        times, levels = read_log(self.folder / "pins")
        seen, self._seen = self._seen, len(times)
        return times[seen:], levels[seen:]

    def events(self, kind):
        times, kinds = read_log(self.folder / "events")
        return times[[each == kind for each in kinds]]

    def queue(self, indices, dwell_us, start, window=0):
        timing = wire.QUEUE.pack(start, window, round(256 * dwell_us))
        self.board.link.call(Kind.QUEUE, timing + wire.pack_indices([*map(int, indices)]))

    def reports(self, seconds):
        """Status, first tick, slip, held state and states of those that come in that time."""
        frames = []
        self.board.link.listener = lambda frame, _: frames.append(frame.payload)
        self.port.sleep(seconds)
        self.board.link.pump(0)
        fields = [wire.REPORT.unpack_from(frame) for frame in frames]
        states = [wire.unpack_indices(frame[wire.REPORT.size :]) for frame in frames]
        return [(a[0], *a[2:], b) for a, b in zip(fields, states, strict=True)]


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("pico"), stored(table_image(CODEBOOK)))) as bench:
        yield bench


@pytest.fixture
def bench(shared_bench):
    shared_bench.board.set_safe()
    shared_bench.latches()
    return shared_bench


def levels(indices, codebook=CODEBOOK):
    return [levels_of(codebook.coders[index]) for index in indices]


def play_all(bench, indices, dwell_us):
    """In slots of 48, the least gap apart, each queued while those before it play."""
    slots = [indices[at : at + 48] for at in range(0, len(indices), 48)]
    period = round(47 * dwell_us) + bench.board.condition.gap_us
    for first in range(0, len(slots), 16):
        start = bench.board.read_clock() + 16 * 750
        for k, slot in enumerate(slots[first : first + 16]):
            bench.queue(slot, dwell_us, start + k * period)
        reports = bench.reports(0.02 + 16 * period / 1e6)
        assert [r[0] for r in reports] == [Status.OK] * len(slots[first : first + 16])
        times, found = bench.latches()
        wanted = [start + k * period + dwell_us * np.arange(48) for k in range(16)]
        assert abs(times - np.concatenate(wanted)[: len(times)]).max() < 0.25
        steps = np.delete(np.diff(times), np.s_[47::48])
        assert abs(steps - dwell_us).max() < 0.01
        yield from found


@pytest.mark.parametrize("dwell_us", [2, 9 + 77 / 256])
def test_every_codeword_reaches_all_64_pins_on_time(bench, dwell_us):
    indices = range(len(CODEBOOK))
    assert list(play_all(bench, indices, dwell_us)) == levels(indices)


def test_the_shift_registers_get_their_set_up_and_pulse_times(bench):
    edges, clock = [], bench.pico.mcu.clock
    for pin in range(2, 13):
        listen = bench.pico.mcu.gpio[pin].add_listener
        edges.append(listen(lambda level, _, pin=pin: edges.append((clock.nanos, pin, level))))
    removals, edges[:] = list(edges), []
    bench.queue([1, 2, 3], 2, bench.board.read_clock() + 1000)
    bench.reports(0.002)
    bench.board.set_index(4)
    for remove in removals:
        remove()
    times, pins, high = np.array(edges).T
    shifts, latches = (times[(pins == pin) & (high == 1)] for pin in (10, 11))
    assert (len(shifts), len(latches)) == (32, 4)
    assert abs(times[pins < 10, None] - shifts).min() >= 88
    assert min(np.diff(times[pins == pin]).min() for pin in (10, 11)) > 95
    assert abs(latches[:, None] - shifts).min() > 95
    assert np.diff(times[pins == 12]).tolist() == [256]


def test_a_trigger_edge_starts_a_slot_only_within_its_window(bench):
    start = bench.board.read_clock() + 1000
    bench.queue([5, 6], 2, start, window=200)
    bench.queue([7, 8], 300, start + 400, window=200)
    for tick in start - 3, start + 203, start + 590.3:
        bench.pico.run(1e3 * tick)
        bench.pico.trigger()
    missed, played = bench.reports(0.002)
    assert (missed[0], missed[-1]) == (Status.NO_EDGE, ())
    assert played == (Status.OK, start + 590, 0, 8, (7, 8))
    times, found = bench.latches()
    assert found == levels([7, 8]) and abs(times - start - [590.3, 890.3]).max() < 0.05
    assert 0 < bench.events("trigger-out")[-1] - times[0] < 0.05


def test_a_slot_that_is_cut_short_is_reported_as_far_as_it_came(bench):
    counts = set()
    for early in range(70, 170, 7):
        start = bench.board.read_clock() + 1500
        bench.queue(range(48), 2, start)
        bench.pico.run(1e3 * (start + 80 - early + 0.13 * (early % 7)))
        bench.board.set_index(100)
        ((status, *_, states),) = bench.reports(0.001)
        assert status == Status.CANCELLED and bench.latches()[1] == levels([*states, 100])
        counts.add(len(states))
    assert 0 in counts and len(counts) > 5
    bench.queue([1, 2, 3], 10_000, start := bench.board.read_clock() + 1000)
    bench.port.sleep(0.015)
    assert bench.board.state()[:4] == (2, "table", levels([2])[0], start + 10_000)


def test_the_watchdog_ends_a_hang_in_the_safe_state(tmp_path):
    with closing(Bench(tmp_path, stored(table_image(CODEBOOK)))) as bench:
        assert bench.board.condition.started_by == "power"
        bench.board.set_index(3)
        bench.port.sleep(2.5)
        assert not len(bench.events("reset"))
        bench.pico.hang()
        bench.port.sleep(2.1)
        condition = Board(bench.port, "pico").condition
        assert (condition.started_by, condition.resets) == ("watchdog", 1)
        assert bench.latches()[1] == ["0" * 64, *levels([3]), "0" * 64]


def test_usb_describes_a_serial_port_and_stalls_what_it_does_not_know(tmp_path):
    with closing(Bench(tmp_path, stored(), "&link=usb")) as bench:
        usb, answers = bench.pico.mcu.usb_ctrl, []
        bench.pico.line.host.set_line_coding(9600)
        bench.port.sleep(0.001)
        others, usb.on_endpoint_write = usb.on_endpoint_write, lambda _, data: answers.append(data)

        def ask(kind, request, value, length=255):
            answers.clear()
            usb.send_setup_packet(struct.pack("<BBHHH", kind, request, value, 0, length))
            bench.port.sleep(0.001)
            return b"".join(answers)

        assert ask(0x80, 6, 0x100, 8) == ask(0x80, 6, 0x100)[:8] and len(answers[0]) == 18
        rest = whole = ask(0x80, 6, 0x200)
        kinds = []
        while rest:
            kinds, rest = [*kinds, rest[1]], rest[rest[0] :]
        assert len(whole) == whole[2] and kinds == [2, 4, *[0x24] * 4, 5, 4, 5, 5]
        assert ask(0x80, 6, 0x301)[2:].decode("utf-16-le") == "pixloop"
        assert len(ask(0x80, 6, 0x302)) == 34
        assert ask(0xA1, 0x21, 0) == struct.pack("<IBBB", 9600, 0, 0, 8)
        assert ask(0x80, 6, 0x600) == b"" and usb.read_uint32(0x68) == 3
        usb.on_endpoint_write = others
        assert flash(bench.board, random_codebook())


@pytest.mark.slow
def test_power_cut_at_every_erase_and_write_leaves_the_old_table_or_the_new(tmp_path):
    books = [random_codebook(seed, 39, 3, 6) for seed in range(3)]
    images, steps, rng = [*map(table_image, books)], [], np.random.default_rng(0)
    with closing(Bench(tmp_path, before := stored(*images[:2]))) as bench:
        bench.pico.on_flash = lambda *step: steps.append(step)
        flash(bench.board, books[2])
    assert [what for what, *_ in steps].count("erase") == 3 and len(steps) > 25
    state, found = np.frombuffer(before, np.uint8).copy(), []
    for _, place, data in steps:
        part, after = np.s_[place : place + len(data)], np.frombuffer(data, np.uint8)
        for done in rng.integers(0, 256, len(data), np.uint8), 0xFF:  # the bits that got there
            state[part] = state[part] & ~np.uint8(done) | after & done
            with closing(Bench(tmp_path, state.tobytes())) as bench:
                assert not bench.board.damage
                found.append(images.index(next(i for i in images if bench.board.table.digest in i)))
    assert found == sorted(found) and set(found) == {1, 2}


@pytest.mark.slow
def test_a_flipped_bit_leaves_the_newest_table_or_floating_outputs(tmp_path):
    books = random_codebook(0), random_codebook(1)
    sound = stored(*map(table_image, books))
    for slot, at in [(s, at) for s in (0, 1) for at in (0, 4, 12, 27, 36, 4096, 4130, 4170)]:
        damaged = bytearray(sound)
        damaged[slot * SLOT + at] ^= 2
        (tmp_path / "pins").unlink(missing_ok=True)
        with closing(Bench(tmp_path, damaged)) as bench:
            if slot and at >= 4096:
                assert "damaged" in verify(bench.board, books[1]) and not bench.latches()[1]
            else:
                assert verify(bench.board, books[1]) is None


@pytest.mark.slow
def test_both_slots_hold_the_largest_codebook_of_39_switches(tmp_path):
    book = random_codebook(0, 39, 32_768, 1)
    with closing(Bench(tmp_path, stored(table_image(CODEBOOK), table_image(book)))) as bench:
        indices = [*range(0, len(book), 100), len(book) - 1]
        assert bench.latches() and list(play_all(bench, indices, 2)) == levels(indices, book)
    assert len(table_image(book)) <= bench.board.description.capacity_bytes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ("", {"link.slots": 200}),
        ("&baud=1000000", {"link.delay_slots": 2}),
        ("&link=usb", {"link.delay_slots": 3}),
        ("", {"link.pilots": "late", "link.control_delay_us": 750.0, "estimator.pilot_states": 8}),
    ],
)
def test_the_reference_scenario_reaches_the_pins_as_simulated(tmp_path, monkeypatch, options, keys):
    from sim.loop.model_radio import ModelRadio

    keys, commands = {"link.slots": 40, "baselines.include": []} | keys, []
    with monkeypatch.context() as patch:
        patch.setattr(ModelRadio, "transmit", lambda _, command: commands.append(command))
        run_scenario(load_scenario(None, keys), tmp_path / "simulated")
    urls = ["virtual", f"emulator:pico?pins={tmp_path}/pins{options}", "virtual", "virtual"]
    summary = run_scenario(load_scenario(None, keys | {"boards.urls": urls}), tmp_path / "real")
    assert summary["late_slots"] == 0 and summary["board_damaged_frames"] == [0] * 4
    assert len({(tmp_path / run / "slots.csv").read_text() for run in ("real", "simulated")}) == 1

    instants, states = [], []
    for command in commands[-keys["link.slots"] :]:
        own = command.states[1].tolist()
        steps = 9.0 * np.arange(len(own))
        if "link.pilots" in keys:  # the data state has settled 750 us before the slot's end
            own, steps = [own[-1], *own], np.array([0, *(steps + 245 - steps[-1])])
        instants += [*(1000 * command.slot + steps)]
        states += own
    times, found = read_log(tmp_path / "pins")
    assert found[1:-1] == levels(states, load_codebook()) and found[0] == found[-1] == "0" * 39
    assert abs(times[1:-1] - times[1] - instants).max() < 0.2


@pytest.mark.slow
def test_a_link_too_slow_for_the_scenario_is_refused():
    keys = {"boards.urls": ["emulator:pico?link=usb", *["virtual"] * 3]}
    with pytest.raises(InputError, match=r"link\.delay_slots = \d"):
        run_scenario(load_scenario(None, keys))


def test_the_sources_build_the_shipped_image(tmp_path):
    need("arm-none-eabi-gcc")
    build_pico_image(image := tmp_path / "built.uf2")
    command = ["arm-none-eabi-gcc", "-dumpversion"]
    if subprocess.run(command, capture_output=True, text=True).stdout.strip() == "12.2.1":
        assert image.read_bytes() == PICO_IMAGE.read_bytes(), "run python -m firmware_proto.build"
    content = image.read_bytes()
    for number in range(blocks := len(content) // 512):
        block = content[512 * number :][:512]
        fields = 0x2000, 0x10000000 + 256 * number, 256, number, blocks, 0xE48BFF56
        assert block[:32] == b"UF2\nWQ]\x9e" + struct.pack("<6I", *fields)
        assert block[-4:] == b"0o\xb1\n"
