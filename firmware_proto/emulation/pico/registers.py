"""The 74HC595 beside an emulated Pico. They see only its pins."""

from collections.abc import Callable
from typing import Any

from rp2040py.gpio_pin import GPIOPinState

from firmware_proto.emulation.circuit import Circuit

Log = Callable[[float, str], None]
"""Takes a time in nanoseconds, and what happened."""
_SER, _SRCLK, _RCLK, _TRIGGER_OUT, _NOT_OE, _RETURN = 2, 10, 11, 12, 13, 15
_HIGH, _LOW = GPIOPinState.HIGH, GPIOPinState.LOW


class Registers:
    """`on_latch` gets 64 levels, output 1 first. Those of a missing register count as low."""

    def __init__(self, mcu: Any, circuit: Circuit, on_latch: Log, on_event: Log) -> None:
        count = 0 if circuit.fault == "no-chain" else circuit.registers
        self._clock, self._on_latch, self._on_event = mcu.clock, on_latch, on_event
        self._inputs, self._enable = mcu.gpio[_SER : _SER + count], mcu.gpio[_NOT_OE]
        self._returns = mcu.gpio[_RETURN : _RETURN + count] * (circuit.fault != "no-return")
        self._stuck = {"stuck-low": False, "stuck-high": True}.get(circuit.fault)
        self._shifted, self._stored = [0] * count, [0xA5] * count
        self.driving = False
        """Whether the outputs are enabled."""
        for pin in self._returns:
            pin.set_input_value(False)
        if count:
            self._enable.set_input_value(True)  # its resistor
            self._enable.add_listener(lambda *_: self.follow_enable())
        mcu.gpio[_SRCLK].add_listener(self._shift)
        mcu.gpio[_RCLK].add_listener(self._latch)
        mcu.gpio[_TRIGGER_OUT].add_listener(self._mark)

    def follow_enable(self) -> None:
        """OE may have moved."""
        before, self.driving = self.driving, bool(self._stored) and self._enable.value == _LOW
        if not before:
            self._show()

    def _shift(self, level: Any, _: Any) -> None:
        if level != _HIGH:
            return
        bits, before = [pin.value == _HIGH for pin in self._inputs], self._shifted
        if bits and self._stuck is not None:
            bits[0] = self._stuck
        self._shifted = [byte >> 1 | bit << 7 for byte, bit in zip(before, bits, strict=True)]
        for pin, old, new in zip(self._returns, before, self._shifted, strict=False):
            if (old ^ new) & 1:
                pin.set_input_value(bool(new & 1))

    def _latch(self, level: Any, _: Any) -> None:
        if level == _HIGH:
            self._stored = self._shifted
            self._show()

    def _mark(self, level: Any, _: Any) -> None:
        if level == _HIGH:
            self._on_event(self._clock.nanos, "trigger-out")

    def _show(self) -> None:
        if self.driving:
            levels = "".join(f"{byte:08b}" for byte in self._stored)
            self._on_latch(self._clock.nanos, levels.ljust(64, "0"))
