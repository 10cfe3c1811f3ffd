"""The emulated Pico with its logs, and as a program that follows the wall clock."""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter_ns

from firmware_proto.emulation.bench import Bench, open_log
from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.pico.chip import SECTOR, Pico
from firmware_proto.emulation.store import Memory, map_storage, whole_record
from firmware_proto.messages import PAGE
from firmware_proto.table import HEADER, Header

_PACE_S = 200e-6
_LONGEST_RUN_NS = 2e6


def _table_outputs(storage: Memory) -> int | None:
    """Of the table that was committed last."""
    slots = 0, len(storage) // 2
    generation, at = max((whole_record(bytes(storage[a : a + PAGE])).generation, a) for a in slots)
    header = Header.parse(bytes(storage[at + SECTOR : at + SECTOR + HEADER.size]))
    return header.outputs if generation and header else None


def logged_pico(
    image: Path,
    storage: Memory,
    circuit: Circuit,
    stack: ExitStack,
    pins: str | Path | None = None,
    events: str | Path | None = None,
    outputs: int = 0,
) -> Pico:
    """A Pico that appends to these files, in microseconds with three decimals."""
    pin_log, event_log = open_log(pins, stack), open_log(events, stack)

    def on_latch(time_ns: float, levels: str) -> None:
        if pins:
            pin_log.write(f"{time_ns / 1e3:.3f} {levels[: outputs or _table_outputs(storage)]}\n")

    def on_event(time_ns: float, what: str) -> None:
        event_log.write(f"{time_ns / 1e3:.3f} {what}\n")

    return Pico(image.read_bytes(), storage, circuit, on_latch, on_event)


def main(storage: str, pins: str, events: str, outputs: str, *settings: str) -> None:
    """Print the port's name, and serve until interrupted.

    The chip falls behind the wall clock while it computes, and catches up while it sleeps. Bytes
    reach it no earlier than the wall clock says.
    """
    named = dict(setting.split("=", 1) for setting in settings)
    image, bench = Path(named.pop("image")), Bench()
    circuit = Circuit._make(
        int(text) if (text := named.get(name)) and text.isdigit() else text
        for name in Circuit._fields
    )
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        try:
            memory = map_storage(Path(storage))
            pico = logged_pico(image, memory, circuit, stack, pins, events, int(outputs))
        except ValueError as error:
            sys.exit(f"{image}: {error}.")
        zero_ns = perf_counter_ns() - pico.now_ns
        bench.announce()
        while bench.wanted:
            ahead_s = (pico.now_ns + pico.idle_ns + zero_ns - perf_counter_ns()) / 1e9
            data = bench.exchange(pico.line.take(), ahead_s > 0 and max(ahead_s, _PACE_S))
            wall_ns = perf_counter_ns() - zero_ns
            if data:
                pico.line.write(data, wall_ns)
            pico.run(min(wall_ns, pico.now_ns + pico.idle_ns + _LONGEST_RUN_NS), or_output=True)
            if bench.edges and pico.now_ns >= wall_ns:
                bench.edges = 0
                pico.trigger()
