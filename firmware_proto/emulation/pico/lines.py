"""The UART and the USB cable of an emulated Pico, with the time that bytes take on them."""

from collections import deque
from collections.abc import Callable
from typing import Any

from rp2040py.usb.cdc import USBCDC

from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.pico.registers import Log

_DATA, _FLAGS, _WHOLE, _FRACTION, _CONTROL, _MASK = 0x00, 0x18, 0x24, 0x28, 0x30, 0x38
_RX_EMPTY, _TX_FULL, _ENABLED = 0x10, 0x20, 0x301
_ON_RX, _ON_TX, _ON_TIMEOUT = 0x10, 0x20, 0x40
_UART0_IRQ, _FIFO, _HALF = 20, 32, 16
_USB_DATA, _USB_PACKET_US = 2, 50


class Line:
    """The host's end. With USB frames, bytes in either direction wait for the next to begin."""

    def __init__(self, mcu: Any, circuit: Circuit, on_output: Callable[[], None]) -> None:
        self._clock, self._on_output = mcu.clock, on_output
        frame_us = 1000 * (circuit.link == "usb") if circuit.frame_us is None else circuit.frame_us
        self._frame_ns = 1000 * frame_us
        self.for_host = bytearray()
        self._for_board: deque[int] = deque()
        self._held, self._release = bytearray(), mcu.clock.create_alarm(self._hand_over)

    def write(self, data: bytes, time_ns: float = 0.0) -> None:
        """Send to the board, now or at a later time."""

        def leave() -> None:
            self._for_board.extend(data)
            self._carry()

        time_ns = max(time_ns, self._clock.nanos) + 1  # an answer misses the frame that it answers
        self._clock.create_alarm(leave).schedule(time_ns + self._wait(time_ns) - self._clock.nanos)

    def take(self) -> bytes:
        """What has come from the board since the last call."""
        data, self.for_host = bytes(self.for_host), bytearray()
        return data

    def _carry(self) -> None:
        raise NotImplementedError

    def _wait(self, time_ns: float) -> float:
        return self._frame_ns and -time_ns % self._frame_ns

    def _arrive(self, data: bytes | bytearray, prompt: bool) -> None:
        self._held += data
        if prompt or self._frame_ns:
            self._release.schedule(self._wait(self._clock.nanos))

    def _hand_over(self) -> None:
        self.for_host += self._held
        self._held.clear()
        self._on_output()


class Uart(Line):
    """UART 0 as a PL011 with both FIFO levels at a half. rp2040py's own takes no time."""

    def __init__(
        self, mcu: Any, circuit: Circuit, on_output: Callable[[], None], on_event: Log
    ) -> None:
        super().__init__(mcu, circuit, on_output)
        self._mcu, self._on_event, self._byte_ns = mcu, on_event, 1e10 / circuit.baud
        self._received, self._sent, self._timeout = map(
            mcu.clock.create_alarm, (self._receive, self._send, self._time_out)
        )
        self._receiving = False
        self.reset()

    def reset(self) -> None:
        """As the chip's reset leaves it."""
        self._registers = dict.fromkeys((_WHOLE, _FRACTION, _CONTROL, _MASK), 0)
        self._rx: deque[int] = deque()
        self._tx: deque[int] = deque()
        self._raised = 0
        self._sent.cancel()

    def read_uint32(self, offset: int) -> int:
        if offset == _FLAGS:
            return _RX_EMPTY * (not self._rx) | _TX_FULL * (len(self._tx) >= _FIFO)
        if offset != _DATA:
            return self._registers.get(offset, 0)
        byte = self._rx.popleft() if self._rx else 0
        self._raise(0, _ON_RX * (len(self._rx) < _HALF) | _ON_TIMEOUT * (not self._rx))
        return byte

    def write_uint32_atomic(self, offset: int, value: int, _: int) -> None:
        if offset != _DATA:
            self._registers[offset] = value
        elif len(self._tx) < _FIFO:
            if not self._tx:
                self._sent.schedule(self._byte_ns)
            self._tx.append(value & 0xFF)
        self._raise(0, _ON_TX * (len(self._tx) > _HALF))

    def _raise(self, causes: int, ended: int = 0) -> None:
        self._raised = self._raised & ~ended | causes
        self._mcu.set_interrupt(_UART0_IRQ, bool(self._raised & self._registers[_MASK]))

    def _works(self) -> bool:
        own_byte_ns = 10 * 16 * 8 * (self._registers[_WHOLE] + self._registers[_FRACTION] / 64)
        return self._registers[_CONTROL] == _ENABLED and abs(own_byte_ns / self._byte_ns - 1) < 0.02

    def _carry(self) -> None:
        if self._for_board and not self._receiving:
            self._receiving = True
            self._received.schedule(self._byte_ns)

    def _receive(self) -> None:
        byte, self._receiving = self._for_board.popleft(), False
        if len(self._rx) == _FIFO:
            self._on_event(self._clock.nanos, "overrun")
        elif self._works():
            self._rx.append(byte)
            self._timeout.schedule(3.2 * self._byte_ns)
            self._raise(_ON_RX * (len(self._rx) >= _HALF))
        self._carry()

    def _time_out(self) -> None:
        self._raise(_ON_TIMEOUT * bool(self._rx))

    def _send(self) -> None:
        byte = self._tx.popleft()
        if self._tx:
            self._sent.schedule(self._byte_ns)
        if len(self._tx) == _HALF:
            self._raise(_ON_TX)
        if self._works():
            self._arrive(bytes([byte]), not self._tx or not byte)


class Usb(Line):
    """rp2040py's USB host, which is made to send a packet only when it has bytes for one."""

    def __init__(self, mcu: Any, circuit: Circuit, on_output: Callable[[], None]) -> None:
        super().__init__(mcu, circuit, on_output)
        self._usb, self._room = mcu.usb_ctrl, 0
        self.host: Any = USBCDC(self._usb)
        self.host.on_serial_data = lambda data: self._arrive(data, True)
        self._usb.write_delay_microseconds = _USB_PACKET_US
        self._others, self._usb.on_endpoint_read = self._usb.on_endpoint_read, self._on_ready

    def _on_ready(self, endpoint: int, size: int) -> None:
        if endpoint == _USB_DATA:
            self._room = size
            self._carry()
        else:
            self._others(endpoint, size)

    def _carry(self) -> None:
        if count := min(self._room, len(self._for_board)):
            self._room, packet = 0, bytes(self._for_board.popleft() for _ in range(count))
            self._usb.endpoint_read_done(_USB_DATA, packet, _USB_PACKET_US)
