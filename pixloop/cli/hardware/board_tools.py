"""`pixloop board`: the server, the firmware and the emulators."""

import os
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import Json, Overwrite, interruptible, note, say, say_json


class EmulatorKind(StrEnum):
    """The keys of `firmware_proto.emulation.emulator.KINDS`."""

    virtual = "virtual"
    host = "host"
    mega = "mega"
    pico = "pico"


class FirmwareKind(StrEnum):
    """The boards that have an image."""

    mega = "mega"
    pico = "pico"


def serve(
    urls: Annotated[list[str], typer.Argument(help="The boards' ports.")],
    bind: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes any that is free.")
    ] = "127.0.0.1:5870",
    key: Annotated[
        Path | None, typer.Option(help="server.key from `board keys`; needed beyond loopback.")
    ] = None,
) -> None:
    """Share boards over ZeroMQ, each with one controller at a time. Prints their URLs."""
    from controller.boards.server import BoardServer

    with interruptible() as stop, BoardServer(urls, bind, key, note) as server:
        for url in server.urls:
            say(url)
        note("Serving, in the order given, until Ctrl-C.")
        server.run(stop)


def keys(folder: Annotated[Path, typer.Argument(help="Where to write them.")]) -> None:
    """Make server.key and controller.key, for serving boards beyond this computer."""
    from controller.boards.transports.keys import make_keys

    server, controller = make_keys(folder)
    say(f"On the boards' computer: pixloop board serve URL... --bind 0.0.0.0:5870 --key {server}")
    say(f"On the controller's:     zmq://HOST:5870/0?key={controller}")


def firmware(
    kind: Annotated[
        FirmwareKind | None,
        typer.Option(case_sensitive=False, help="The board; by default both, or that of --out."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The image to write, or a folder.")] = Path(),
    port: Annotated[str, typer.Option(help="The Mega's port, for the command.")] = "PORT",
    source: Annotated[Path | None, typer.Option(help="Also copy the C sources here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write the images for the Arduino Mega 2560 and the Pico, and show how to load them."""
    from antenna_coding.file_io.files import write_atomic
    from antenna_coding.file_io.outputs import FileKind, check_output, write_copies
    from controller.boards.flashing import command_line
    from firmware_proto.build import MEGA_IMAGE, PICO_IMAGE, SOURCES

    shipped = {"pico": PICO_IMAGE, "mega": MEGA_IMAGE}
    if out.is_dir():
        paths = {k: out / f"pixloop-{v.name}" for k, v in shipped.items() if kind in (None, k)}
    else:
        paths = {kind or ("pico" if out.suffix.lower() == ".uf2" else "mega"): out}
    for name, path in paths.items():
        own = FileKind("pixloop's firmware", (shipped[name].suffix,), _is_firmware)
        check_output(path, own, overwrite=overwrite)
    if source:
        sources = [p for p in SOURCES.glob("*/*") if p.suffix in (".c", ".h", ".S", ".ld")]
        write_copies({source / p.relative_to(SOURCES): p.read_bytes() for p in sources}, overwrite)
    facts: dict[str, str | None] = {}
    lines = []
    for name, path in paths.items():
        write_atomic(path, shipped[name].read_bytes())
        if name == "pico":
            facts |= {"image": str(path), "command": None, "uf2": str(path)}
            lines += [f"Wrote {path}. Plug a Pico in with BOOTSEL held, and drag it onto RPI-RP2."]
        else:
            options = "-p", "atmega2560", "-c", "wiring", "-P", port, "-b", "115200", "-D"
            command = command_line("avrdude", *options, "-U", f"flash:w:{path}:i")
            facts |= {"image": str(path), "command": command}
            lines += [f"Wrote {path}. Load it onto a Mega with:", command]
    if as_json:
        say_json(facts)
    else:
        say("\n".join(lines))


def _is_firmware(path: Path) -> bool:
    """Every release's image holds the model's name and the mark of a table."""
    from antenna_coding.file_io.files import MEGABYTE, read_bytes
    from firmware_proto import uf2

    content = read_bytes(path, MEGABYTE)
    with suppress(ValueError):
        flash = b"".join(uf2.unpack(content).values())
        return b"pico" in flash and b"PXLT" in flash
    data = b"".join(record[9:-2] for record in content.split())
    return all(mark.hex().upper().encode() in data for mark in (b"mega2560", b"PXLT"))


def emulate(
    store: Annotated[Path, typer.Option(help="A folder that keeps the board's storage.")],
    kind: Annotated[
        EmulatorKind,
        typer.Option(case_sensitive=False, help="In Python, the C core, or a board's own image."),
    ] = EmulatorKind.virtual,
    pins: Annotated[Path | None, typer.Option(help="Append `time_us levels` at a latch.")] = None,
    events: Annotated[Path | None, typer.Option(help="Append triggers and line faults.")] = None,
    outputs: Annotated[
        int, typer.Option(min=0, max=512, help="Levels in a line of --pins; 0 is the table's.")
    ] = 0,
    image: Annotated[
        Path | None, typer.Option(help="Your own firmware, for `mega` or `pico`.")
    ] = None,
    bootloader: Annotated[
        Path | None, typer.Option(help="A .hex that a Mega goes through after a reset.")
    ] = None,
    registers: Annotated[int, typer.Option(min=0, max=8, help="Shift registers wired.")] = 8,
    fault: Annotated[
        str, typer.Option(help="no-chain, no-return, stuck-low or stuck-high.")
    ] = "none",
    baud: Annotated[int, typer.Option(help="The rate that the jumpers choose.")] = 1_000_000,
    link: Annotated[str, typer.Option(help="uart or usb, for `pico`.")] = "uart",
    tcp: Annotated[bool, typer.Option("--tcp", help="Put `virtual` on a loopback socket.")] = False,
) -> None:
    """Run an emulated board until Ctrl-C. The first line printed is its port."""
    from antenna_coding.file_io.files import MEGABYTE, check_file
    from antenna_coding.support.errors import InputError
    from controller.errors import DeviceError
    from firmware_proto.build import ToolError
    from firmware_proto.emulation.circuit import Circuit
    from firmware_proto.emulation.emulator import (
        Options,
        emulator_arguments,
        emulator_command,
        require_pico,
    )
    from firmware_proto.emulation.virtual_port import main

    if (image and kind not in ("mega", "pico")) or (tcp and kind != "virtual"):
        raise InputError("--image goes with --kind mega or pico, and --tcp with --kind virtual.")
    if bootloader and kind != "mega":
        raise InputError("--bootloader goes with --kind mega.")
    circuit = Circuit(registers, fault.lower(), baud, link.lower())
    if problem := circuit.problem(kind):
        raise InputError(f"--kind {kind}: {problem}.")
    for file in filter(None, (image, bootloader)):
        check_file(file, 4 * MEGABYTE)
    options = Options(pins, events, outputs, image, tcp, bootloader, circuit)
    try:
        if kind == "pico":
            require_pico()
        if kind in ("virtual", "pico"):
            arguments = emulator_arguments(kind.value, store, options)
        else:
            command = emulator_command(kind.value, store, options)
            os.execv(command[0], command)
    except ToolError as error:
        raise DeviceError(f"--kind {kind}: {error}") from error
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another place.") from error
    if kind == "pico":
        from firmware_proto.emulation.pico import port

        port.main(*arguments)
    else:
        main(*arguments)
