"""The virtual board as a program."""

from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter_ns

from firmware_proto.emulation.bench import Bench, open_log
from firmware_proto.emulation.store import map_storage
from firmware_proto.emulation.virtual import VIRTUAL, VirtualBoard


def main(storage: str, pins: str, events: str, outputs: str, over: str = "") -> None:
    """Print the port's name, and serve until interrupted."""
    bench, started = Bench(over == "tcp"), perf_counter_ns()

    def now() -> int:
        return (perf_counter_ns() - started) // 1000

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        pin_log, event_log = open_log(pins, stack), open_log(events, stack)

        def latch(tick: int, word: bytes) -> int:
            table = board.store.table
            count = int(outputs) or (table.outputs if table else VIRTUAL.outputs)
            levels = f"{int.from_bytes(word):0{8 * len(word)}b}".ljust(count, "0")
            pin_log.write(f"{tick} {levels[:count]}\n")
            return tick

        board = VirtualBoard(map_storage(Path(storage)), latch)
        board.boot(now())
        bench.announce()
        while bench.wanted:
            wait_s = None if board.due is None else (board.due - now()) / 1e6
            data = bench.exchange(board.take(), wait_s)
            while bench.edges:
                bench.edges -= 1
                event_log.write(f"{(tick := now())} trigger-in\n")
                board.edge(tick)
            board.advance(now(), data)
