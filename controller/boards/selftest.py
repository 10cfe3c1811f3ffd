"""The checks of `pixloop board test`, beside that of the chain."""

import statistics
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from controller.boards.board import Board
from controller.boards.chain import Finding
from firmware_proto.emulation.circuit import BAUD_RATES
from firmware_proto.frames import MAX_PAYLOAD, Frame
from firmware_proto.messages import Kind, Stored
from firmware_proto.wiring import Wiring

_NO_COMMAND = 0x7F
_FILLER = bytes(range(1, MAX_PAYLOAD + 1))
_TRIPS, _PAIRS, _MEASURING_S = 50, 500, 3.0
_LEAST_WAIT_S, _LAST_WAIT_S = 0.05, 1.0


class LinkQuality(NamedTuple):
    """Of exchanges with the longest frames in either direction."""

    round_trip_us_p50: int
    round_trip_us_max: int
    exchanges: int
    lost: int
    baud: int | None
    suggested_baud: int | None

    @property
    def error_rate(self) -> float:
        """The share of exchanges that got no sound reply."""
        return self.lost / self.exchanges


def measure_link(board: Board) -> LinkQuality:
    """Time short commands, and then send long ones in pairs, with no retry."""
    link, trips, answered = board.link, [], set()
    sent: list[int] = []
    for _ in range(_TRIPS):
        began_s = link.now()
        board.read_clock()
        trips.append(link.now() - began_s)

    def hear(frame: Frame, _: float) -> None:
        answered.add(frame.sequence)

    listener, link.listener = link.listener, hear
    trip_s, until_s = statistics.median(trips), link.now() + _MEASURING_S
    try:
        while len(sent) < 2 * _PAIRS and link.now() < until_s:
            pair = link.post(_NO_COMMAND, _FILLER), link.post(Kind.DESCRIBE, b"")
            sent += [sequence for sequence in pair if sequence is not None]
            while pair[1] not in answered and link.pump(_LEAST_WAIT_S + 10 * trip_s):
                pass
        while sent[-1] not in answered and link.pump(_LAST_WAIT_S):
            pass
    finally:
        link.listener = listener
    lost, baud = len(set(sent) - answered), 10 * board.description.bytes_per_s or None
    suggested = baud
    if baud and lost:
        rates = BAUD_RATES.get(board.description.model, (baud // 2,))
        suggested = max((rate for rate in rates if rate < baud), default=baud)
    times = round(trip_s * 1e6), round(max(trips) * 1e6)
    return LinkQuality(*times, len(sent), lost, baud, suggested)


def judge_link(link: LinkQuality) -> Finding:
    """A link fails if it loses anything, since a run would lose slots."""
    text = (
        f"A round trip takes {link.round_trip_us_p50:,} us, and at most "
        f"{link.round_trip_us_max:,}. {link.lost} of {link.exchanges:,} long exchanges were lost "
        f"({link.error_rate:.1%}). "
    )
    if not link.lost:
        advice = f"Keep {link.baud:,} baud." if link.baud else "It has no baud rate to choose."
    elif link.suggested_baud != link.baud:
        advice = (
            f"Try {link.suggested_baud:,} baud: set the board's jumpers for it, and add "
            f"?baud={link.suggested_baud} to the URL."
        )
    else:
        advice = "There is no lower baud rate to try. Use another cable or port."
    return Finding("lossy" if link.lost else "ok", text + advice)


def check_store(board: Board) -> Finding:
    """What the board found when it last read its table."""
    condition, table = board.condition, board.description.table
    if board.damage:
        return Finding("damaged", f"I{board.damage[1:]}.")
    if condition is None:
        return Finding("unchecked", "This firmware cannot tell. Load `pixloop board firmware`.")
    text = f"A table of {table.codewords:,} codewords." if table else "No table yet."
    if condition.store == Stored.MENDED:
        text += " Its record was damaged and has been put right; flashing writes it anew."
    if condition.rereads:
        text += f" {condition.rereads} reads came right only when repeated: check the wiring."
    return Finding("ok", text)


def walk(board: Board, outputs: int = 0) -> Generator[str, None, None]:
    """Latch one state after another, and say what each is. The safe state comes last.

    With a table each switch in turn leaves its safe state, so that a complementary pair stays one.
    Otherwise each of the `outputs` in turn is the only high one.
    """
    own = board.description.table
    wiring = (
        board.wiring() if own else Wiring.default(outputs or min(board.description.outputs, 64))
    )
    try:
        for switch in range(1, wiring.switches + 1):
            coder = np.array(wiring.safe, np.uint8)
            coder[switch - 1] ^= 1
            board.set_coder(coder, wiring)
            levels = np.unpackbits(wiring.words(coder))
            moved = ", ".join(
                f"output {k + 1} {'high' if levels[k] else 'low'} (register {k // 8 + 1}, "
                f"Q{'ABCDEFGH'[k % 8]})"
                for k, source in enumerate(wiring.sources)
                if source == switch
            )
            state = "open" if coder[switch - 1] else "closed"
            yield f"switch {switch} {state}: {moved}" if own else moved
    finally:
        board.set_safe()
