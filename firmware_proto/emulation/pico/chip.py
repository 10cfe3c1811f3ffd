"""An RP2040 of rp2040py that runs an image from the boot ROM on, in its own time."""

from collections.abc import Callable
from typing import Any

from rp2040py.clock.simulation_clock import SimulationClock
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040
from rp2040py.simulator import Simulator
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from firmware_proto import uf2
from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.pico.lines import Line, Uart, Usb
from firmware_proto.emulation.pico.registers import Log, Registers
from firmware_proto.emulation.store import Memory

_STORE = 0x100000
SECTOR = 4096
_CYCLE_NS = 8
_NEVER = 1 << 62
_PIO0, _UART0 = 0x50200, 0x40034
_TRIGGER_IN, _JUMPER_A, _JUMPER_B = 14, 26, 27
_PULSE_NS = 1000
_BOOT_NS = 30_000_000
_ERASE, _PROGRAM = 0x20, 0x02
_JUMP_Y_DECREMENT = 0x0080
_SPARE_RAM = 0x20040000


class _ExactPio:
    """PIO 0, stepped by the clock. The stock loop steps it once for each processor instruction."""

    def __init__(self, mcu: Any) -> None:
        self._pio, self._clock = mcu.pio[0], mcu.clock
        self._alarm = mcu.clock.create_alarm(self._step)

    def read_uint32(self, offset: int) -> int:
        return int(self.at_present(self._pio.read_uint32, offset))

    def write_uint32_atomic(self, offset: int, value: int, kind: int) -> None:
        self.at_present(self._pio.write_uint32_atomic, offset, value, kind)

    def at_present(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Do something that may wake a state machine. Its cycles count in 256ths."""
        pio = self._pio
        pio.cycle_fp = int(self._clock.nanos // _CYCLE_NS) << 8
        result = action(*arguments)
        pio.stopped = True
        if pio.next_due_fp < _NEVER:
            self._alarm.schedule(max((pio.next_due_fp >> 8) * _CYCLE_NS - self._clock.nanos, 0))
        pio.check_changed_pins()
        return result

    def _step(self) -> None:
        self.at_present(self._advance)

    def _advance(self) -> None:
        """A jump to itself that counts y down takes y cycles, and needs no step for each."""
        pio, machine = self._pio, self._pio.machines[0]
        pio.advance(0)
        if machine.y and pio.instructions[machine.pc] == _JUMP_Y_DECREMENT | machine.pc:
            machine.next_due_fp += machine.y * machine.div_fp
            machine.y = 0
            pio.recompute_due()


class Pico:
    """It has booted when it is made. Times are nanoseconds since the power came.

    `storage` is the part of the flash that holds the table. `on_flash` hears of each erase and
    write, with its place there and the bytes that it leaves.
    """

    def __init__(
        self,
        image: bytes,
        storage: Memory,
        circuit: Circuit = Circuit(),  # noqa: B008
        on_latch: Log = lambda time_ns, levels: None,
        on_event: Log = lambda time_ns, what: None,
    ) -> None:
        self._clock, self._storage, self._on_event = SimulationClock(), storage, on_event
        self.on_flash: Callable[[str, int, bytes], None] = lambda what, place, data: None
        self.mcu: Any = RP2040(self._clock)
        mcu = self.mcu
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        for place, page in uf2.unpack(image).items():
            mcu.flash[place : place + len(page)] = page
        mcu.flash[_STORE : _STORE + len(storage)] = bytes(storage)
        self._simulator = Simulator(rp2040=mcu)
        self._pause, self._pause_for_output = self._clock.create_alarm(self._simulator.stop), False
        self._pio = mcu.peripherals[_PIO0] = _ExactPio(mcu)
        self._pulse_end = self._clock.create_alarm(lambda: self._drive_trigger(False))
        self.registers = Registers(mcu, circuit, on_latch, on_event)
        self._uart = mcu.peripherals[_UART0] = Uart(mcu, circuit, self._on_output, on_event)
        self.line: Line = (
            Usb(mcu, circuit, self._on_output) if circuit.link == "usb" else self._uart
        )
        for pin, rate in (_JUMPER_A, 3_000_000), (_JUMPER_B, 500_000):
            if circuit.baud in (rate, 115_200):
                mcu.gpio[pin].set_input_value(False)
        self._apply_flash_command, mcu.ssi._apply_command = mcu.ssi._apply_command, self._flash
        mcu.watchdog.on_watchdog_trigger = self._bark
        self.run(_BOOT_NS)
        while not mcu.core.waiting and self.now_ns < 30 * _BOOT_NS:
            self.run(self.now_ns + _BOOT_NS / 30)

    @property
    def now_ns(self) -> float:
        """The chip's present."""
        return float(self._clock.nanos)

    @property
    def idle_ns(self) -> float:
        """For how long nothing will happen by itself."""
        return float(self._clock.nanos_to_next_alarm) if self.mcu.core.waiting else 0.0

    def run(self, until_ns: float, or_output: bool = False) -> None:
        """Go on until then, or until the host has something to read."""
        if until_ns <= self.now_ns or (or_output and self.line.for_host):
            return
        self._pause.schedule(until_ns - self.now_ns)
        self._simulator.stopped, self._pause_for_output = False, or_output
        while not self._simulator.stopped:
            execute_batch(self._simulator, 1)
        self._pause.cancel()

    def trigger(self) -> None:
        """One pulse on the trigger input."""
        self._on_event(self.now_ns, "trigger-in")
        self._drive_trigger(True)
        self._pulse_end.schedule(_PULSE_NS)

    def hang(self) -> None:
        """Send the main loop, which must be asleep, into a loop of sleeping."""
        self.mcu.write_uint32(_SPARE_RAM, 0xE7FD_BF30)
        self.mcu.core.pc = _SPARE_RAM

    def _drive_trigger(self, high: bool) -> None:
        self._pio.at_present(self.mcu.gpio[_TRIGGER_IN].set_input_value, high)

    def _on_output(self) -> None:
        if self._pause_for_output:
            self._simulator.stop()

    def _bark(self) -> None:
        self._on_event(self.now_ns, "reset")
        self.mcu.enter_reset(from_watchdog=True)
        self.mcu.leave_reset()
        self._uart.reset()
        self.registers.follow_enable()

    def _flash(self) -> None:
        command = bytes(self.mcu.ssi._tx_buffer)
        self._apply_flash_command()
        if len(command) >= 4 and command[0] in (_ERASE, _PROGRAM):
            erases, place = command[0] == _ERASE, int.from_bytes(command[1:4])
            data = bytes(self.mcu.flash[place : place + (SECTOR if erases else len(command) - 4)])
            what, place = "erase" if erases else "page-write", place - _STORE
            if 0 <= place <= len(self._storage) - len(data):
                self._storage[place : place + len(data)] = data
            self._on_event(self.now_ns, what)
            self.on_flash(what, place, data)
