"""`pixloop board`: talking to a board."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from time import monotonic, sleep
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pixloop.cli.hardware import board_tools
from pixloop.cli.terminal import (
    Json,
    ProgressLine,
    group,
    interruptible,
    note,
    say,
    say_json,
    say_table,
)

if TYPE_CHECKING:
    from antenna_coding.codebooks.codebook import Codebook
    from controller.boards.board import Board
    from firmware_proto.wiring import Wiring

app = group("Find, flash, test, set, share and emulate switch boards.")
Url = Annotated[
    str,
    typer.Argument(help="A port such as /dev/ttyACM0 or COM3, usb:SERIAL, or zmq://HOST:PORT."),
]
CodebookFile = Annotated[str, typer.Argument(help="A codebook file, or `builtin`.")]
WiringFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A wiring map, or `default`; otherwise the board's own."),
]


@app.command("list")
def list_ports(as_json: Json = False) -> None:
    """List this computer's serial ports, without opening them."""
    from serial.tools.list_ports import comports

    from controller.boards.transports.serial_port import lasting_url

    ports = [
        {"url": lasting_url(port.device), "device": port.device, "description": port.description}
        for port in sorted(comports(), key=lambda port: port.device)
    ]
    if as_json:
        say_json({"ports": ports})
    elif ports:
        say_table([list(ports[0]), *(list(port.values()) for port in ports)])
    else:
        say("No serial ports. `pixloop board emulate` makes one.")


@app.command()
def info(url: Url, as_json: Json = False) -> None:
    """Show what a board is, the table that it holds, and its outputs."""
    with _open(url) as board:
        limits, table = board.description, board.description.table
        facts = limits._asdict() | {
            "identity": limits.identity.hex() if any(limits.identity) else None,
            "round_trip_us": round(board.synchronise() * 1e6),
            "table_digest": table and table.digest.hex(),
            "codebook_digest": table and table.codebook_digest.hex(),
            **{
                k: getattr(table, k, None) for k in ("switches", "codewords", "branching", "layers")
            },
            **_read_back(board, board.wiring() if table else None),
            **_condition(board),
        }
    del facts["header"]
    _show({"url": url, "model": limits.model, **facts}, as_json)
    if board.damage:
        note(f"{url}: {board.damage}. `pixloop board flash` replaces it.")


@app.command()
def flash(
    url: Url, codebook: CodebookFile = "builtin", wiring: WiringFile = None, as_json: Json = False
) -> None:
    """Put a codebook's table on a board. An interruption leaves the old table or the new."""
    from controller.boards import flashing
    from controller.boards.board import open_board
    from controller.boards.transports.interface import Address

    book, wires = _load(codebook, wiring)
    with open_board(url) as board, ProgressLine("flashing") as line:
        written = flashing.flash(board, book, wires, line)
        table, used, identity = board.table, board.wiring(), board.description.identity.hex()
    if as_json:
        facts = {"written": written, "codewords": len(book), "table_digest": table.digest.hex()}
        say_json(facts | {"identity": identity})
        return
    done = "Flashed and verified" if written else "Nothing written; the board already has"
    say(f"{done} {len(book):,} codewords, table digest {table.digest.hex()}.")
    if wires is None and used != used.default(book.switches):
        say("The board keeps its own wiring map; `--wiring default` drops it.")
    if Address.parse(url).disposable:
        say(f"This board is gone again. `{url}?store=FOLDER` keeps its table.")
    else:
        say(f"The board's identity, for boards.identities, is {identity}.")


@app.command()
def verify(
    url: Url, codebook: CodebookFile = "builtin", wiring: WiringFile = None, as_json: Json = False
) -> None:
    """Read a board's table back and compare it with a codebook. Exits with 1 if they differ."""
    from controller.boards import flashing
    from controller.errors import DeviceError

    book, wires = _load(codebook, wiring)
    with _open(url) as board, ProgressLine("reading") as line:
        problem = flashing.verify(board, book, wires, line)
    if as_json:
        say_json({"matches": problem is None, "problem": problem})
    if problem:
        raise DeviceError(f"{url}: {problem}. {flashing.flash_advice(url, codebook, wiring)}")
    if not as_json:
        say(f"The board holds this codebook: all {len(book):,} codewords read back equal.")


@app.command()
def accept(url: Url, as_json: Json = False) -> None:
    """Go back to the table before a damaged one. Its codebook and its wiring may be others."""
    from controller.boards.flashing import accept_older

    with _open(url) as board:
        accept_older(board)
        table = board.table
    if as_json:
        say_json({"codewords": table.codewords, "table_digest": table.digest.hex()})
        return
    say(f"The board runs its older table: {table.codewords:,} codewords, {table.digest.hex()}.")
    say("Check it with `pixloop board verify URL CODEBOOK --wiring FILE`.")


@app.command()
def test(
    url: Url,
    outputs: Annotated[
        int, typer.Option(min=0, max=512, help="How many are wired; 0 is the table's.")
    ] = 0,
    walk: Annotated[bool, typer.Option(help="Move the outputs one by one.")] = True,
    step_s: Annotated[float, typer.Option(min=0, max=600, help="How long each stays.")] = 0.5,
    as_json: Json = False,
) -> None:
    """Check a board's store, line and shift registers, and walk its outputs for a meter or LEDs.

    Exits with 1 if it finds a fault.
    """
    from antenna_coding.support.errors import InputError
    from controller.boards import selftest
    from controller.boards.chain import check_chain
    from controller.errors import DeviceError

    tell, walked = note if as_json else say, 0
    with _open(url, step_s + 2) as board:
        if outputs > board.description.outputs:
            raise InputError(f"--outputs {outputs}: the board has {board.description.outputs}.")
        link = selftest.measure_link(board)
        findings = {
            "store": selftest.check_store(board),
            "link": selftest.judge_link(link),
            "chain": check_chain(board, outputs),
        }
        for name, finding in findings.items():
            tell(f"{name:<6} {'FAULT' if finding.failed else finding.verdict:<10} {finding.text}")
        if walk and not board.damage:
            tell(
                "No wire shows the latch, the outputs or the drivers. Watch each, or press Ctrl-C:"
            )
            with interruptible() as stop, closing(selftest.walk(board, outputs)) as steps:
                for step in steps:
                    tell(f"  {step}")
                    walked += 1
                    if _pause(step_s, stop):
                        break
        facts = _condition(board)
    faults = [f"{name}: {finding.verdict}" for name, finding in findings.items() if finding.failed]
    if as_json:
        checks = {name: finding._asdict() for name, finding in findings.items()}
        facts |= link._asdict() | {"error_rate": link.error_rate, "walked": walked}
        say_json({"passed": not faults, "checks": checks, **facts})
    if faults:
        raise DeviceError(f"{url}: the test failed ({'; '.join(faults)}).")


@app.command("set")
def set_state(
    url: Url,
    index: Annotated[int | None, typer.Option(help="A codeword of the table, from 0.")] = None,
    coder: Annotated[str | None, typer.Option(help="Switch 1 first; 1 is open.")] = None,
    safe: Annotated[bool, typer.Option("--safe", help="The safe state.")] = False,
    wiring: WiringFile = None,
    hold_s: Annotated[
        float, typer.Option(min=0, max=1000, help="Fall back to the safe state then; 0 is never.")
    ] = 0,
    as_json: Json = False,
) -> None:
    """Latch one state, and read it back."""
    from antenna_coding.antennas.multiport import parse_coder
    from antenna_coding.support.errors import InputError
    from controller.boards.chain import check_chain
    from controller.boards.tables import load_wiring
    from controller.boards.transports.interface import Address
    from firmware_proto.wiring import MAX_OUTPUTS, Wiring

    if (index is not None) + (coder is not None) + safe != 1:
        raise InputError("give exactly one of --index, --coder and --safe.")
    if wiring and coder is None:
        raise InputError("--wiring goes with --coder. A table has its wiring from `board flash`.")
    with _open(url, hold_s) as board:
        if not wiring:
            board.require_sound()
        if (chain := check_chain(board)).failed:
            note(f"{url}: the state may not reach the switches. {chain.text}")
        wires = board.wiring() if board.description.table and not wiring else None
        if coder is not None:
            length = min(max(len(coder.strip()), 1), MAX_OUTPUTS)
            wires = load_wiring(wiring, length) if wiring else wires or Wiring.default(length)
            board.set_coder(parse_coder(coder, wires.switches), wires)
        elif index is not None:
            board.set_index(index)
        else:
            board.set_safe()
        _show(_read_back(board, wires), as_json)
        if hold_s and not safe and Address.parse(url).host_kept:
            note(f"This board has no timer, so the command waits {hold_s:g} s to make it safe.")
            with interruptible() as stop:
                _pause(hold_s, stop)


app.command()(board_tools.serve)
app.command()(board_tools.keys)
app.command()(board_tools.firmware)
app.command()(board_tools.emulate)


def _open(url: str, silence_s: float = 2.0) -> "Board":
    """A board that is there already."""
    from controller.boards.board import open_board
    from controller.boards.transports.interface import Address

    Address.parse(url).require_store()
    return open_board(url, silence_s)


def _pause(seconds: float, stop: Callable[[], bool]) -> bool:
    """True if it was cut short."""
    until_s = monotonic() + seconds
    while not stop() and (left_s := until_s - monotonic()) > 0:
        sleep(min(left_s, 0.05))
    return stop()


def _condition(board: "Board") -> dict[str, Any]:
    from firmware_proto.messages import Stored

    condition, stores = board.condition, {each.value: each.name.lower() for each in Stored}
    return {
        "store": condition and stores.get(condition.store),
        "store_rereads": condition and condition.rereads,
        "damaged_frames": board.state().damaged_frames,
        "damaged_replies": board.link.decoder.errors,
        "started_by": condition and condition.started_by,
        "resets": condition and condition.resets,
        "uptime_s": condition and condition.uptime_ms / 1e3,
    }


def _load(codebook: str | Path, wiring: str | None) -> tuple["Codebook", "Wiring | None"]:
    from antenna_coding.codebooks.codebook import load_codebook
    from controller.boards.tables import load_wiring

    book = load_codebook(codebook)
    return book, load_wiring(wiring, book.switches) if wiring else None


def _read_back(board: "Board", wiring: "Wiring | None") -> dict[str, Any]:
    import numpy as np

    from antenna_coding.antennas.multiport import format_coder

    state, coder = board.state(), None
    floats = state.source == "safe" and not board.description.table
    known = state.source != "unknown" and not floats
    levels = state.levels[: len(wiring.sources)] if wiring else state.levels
    if wiring and known:
        coder = format_coder(wiring.coders(np.packbits([level == "1" for level in levels])))
    return {
        "state": state.source,
        "index": state.codeword,
        "coder": coder,
        "levels": levels if known else None,
        "tick_us": state.tick,
    }


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        say_json(facts)
    else:
        say_table((key, "-" if value is None else value) for key, value in facts.items())
