"""`pixloop antenna`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from antenna_coding.file_io.outputs import check_output
from antenna_coding.support.errors import InputError
from pixloop.cli.terminal import Json, Overwrite, group, note, say, say_json, say_table

app = group("Build, import and inspect antennas.")
Out = Annotated[Path, typer.Option(metavar="A.npz", help="The antenna to write; .npz or .mat.")]


@app.command()
def build(
    out: Out = Path("antenna.npz"),
    grid: Annotated[int, typer.Option(help="Pixels along a side.")] = 5,
    aperture: Annotated[float, typer.Option(help="The side in wavelengths.")] = 0.5,
    frequency: Annotated[str, typer.Option(help="With its unit.")] = "2.4GHz",
    angles: Annotated[int, typer.Option(help="Channel directions in the plane.")] = 72,
    band: Annotated[
        str | None,
        typer.Option(help="Such as 100MHz, or 0 for one frequency; default a twelfth of it."),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Solve a wire-grid pixel antenna with NEC-2. The defaults give the built-in antenna."""
    from antenna_coding.antennas.antenna_file import ANTENNA_FILE, save_antenna
    from antenna_coding.antennas.summary import summarize
    from antenna_coding.antennas.wire_grid import WireGrid, build_band
    from antenna_coding.file_io.units import parse_frequency

    design = WireGrid(grid, aperture, parse_frequency(frequency))
    check_output(out, ANTENNA_FILE, overwrite=overwrite)
    note(f"Solving a {grid} x {grid} grid.")
    antenna = build_band(design, angles, _band_hz(band))
    save_antenna(antenna, out, overwrite=overwrite)
    _print(summarize(antenna), json, out)


@app.command("import")
def import_(
    network: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK", help="A Touchstone, .mat or .npz file; with --states, a pattern."
        ),
    ],
    out: Out,
    patterns: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="PATTERN",
            help="Each port's far field (.ffs .txt .ffd .csv .ffe .h5), their folder, or a .mat.",
        ),
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(help="Such as 2.4GHz; needed if the files leave a choice.")
    ] = None,
    feed: Annotated[int, typer.Option(help="The port that is the feed.")] = 1,
    cut: Annotated[
        str, typer.Option(help="Where the channel arrives from: sphere, theta=90, phi=0, ...")
    ] = "sphere",
    step: Annotated[
        float, typer.Option(help="Thin the channel's sphere to this many degrees; 0 keeps all.")
    ] = 5.0,
    drive: Annotated[
        str | None,
        typer.Option(help="The solver's source, if the files do not state it: 1W, 1V or 1A."),
    ] = None,
    termination: Annotated[
        float | None,
        typer.Option(help="Ohms on the ports in the solve, if not the network's reference."),
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="A MATLAB variable, as in z=Zant; may repeat."),
    ] = None,
    ports_in: Annotated[
        str | None,
        typer.Option(metavar="rows|columns", help="Where a square MATLAB pattern has its ports."),
    ] = None,
    waves: Annotated[
        str | None,
        typer.Option(
            metavar="power|pseudo|traveling", help="What S means, for complex references."
        ),
    ] = None,
    copol: Annotated[
        str | None,
        typer.Option(metavar="x|y|DEGREES", help="The co-polar axis of Ludwig 3; default y."),
    ] = None,
    band: Annotated[
        str | None,
        typer.Option(help="The width to keep, as 200MHz, or 0; default what the files have near."),
    ] = None,
    states: Annotated[
        bool, typer.Option("--states", help="No network: each pattern is a state of the antenna.")
    ] = False,
    coders: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|names", help="States: a table of their coders, or in the names."
        ),
    ] = None,
    one: Annotated[
        str | None, typer.Option(metavar="open|closed", help="States: what a 1 in --coders is.")
    ] = None,
    gain_db: Annotated[
        float | None, typer.Option(help="States with no level: the strongest one's mean gain.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Default: the network's file name.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Keep it though a check fails.")] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Make an antenna from a solver's network and far fields, or from its states' patterns."""
    from antenna_coding.antennas.antenna_file import ANTENNA_FILE, save_antenna
    from antenna_coding.antennas.summary import summarize
    from antenna_coding.file_io.units import parse_frequency
    from antenna_coding.readers.importer import import_antenna
    from antenna_coding.readers.state_import import import_states

    check_output(out, ANTENNA_FILE, network, *patterns or [], coders, overwrite=overwrite)
    shared: dict[str, Any] = {
        "frequency_hz": None if frequency is None else parse_frequency(frequency),
        "cut": cut,
        "step_deg": step,
        "drive": drive,
        "copol": copol,
        "name": name,
        "force": force,
        "report": note if json else say,
    }
    antenna: Any
    if states:
        given: dict[str, Any] = {
            "feed": None if feed == 1 else feed,
            "termination": termination,
            "band": band,
        }
        given |= {"variable": variable or None, "ports-in": ports_in, "waves": waves}
        _refuse(given, "is for a network, and --states has none")
        shared |= {"coders": coders, "one": one and one.lower(), "gain_db": gain_db}
        antenna = import_states([network, *(patterns or [])], **shared)
    else:
        _refuse({"coders": coders, "one": one, "gain-db": gain_db}, "is for --states")
        antenna = import_antenna(
            network,
            patterns or [],
            feed=feed,
            termination_ohm=termination,
            variables=dict(text.partition("=")[::2] for text in variable or []),
            ports_in=ports_in and ports_in.lower(),
            waves=waves,
            band_hz=_band_hz(band),
            **shared,
        )
    summary = summarize(antenna)
    save_antenna(antenna, out, overwrite=overwrite)
    if not json:
        say()
    _print(summary, json, out)


@app.command()
def show(
    antenna: Annotated[str, typer.Argument(metavar="[A]", help="An antenna file.")] = "builtin",
    coder: Annotated[
        str | None, typer.Option(metavar="BITS", help="Switch 1 first; 1 is open.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "--plot", metavar="PAGE.html", help="Plot patterns on a page."),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Print an antenna's checks, N_eff and feed match, and one coder's impedance and gain."""
    from antenna_coding.antennas.antenna_file import load_antenna
    from antenna_coding.antennas.multiport import parse_coder
    from antenna_coding.antennas.summary import summarize, summarize_coder

    if out is not None:
        from pixloop.report.design.antenna_page import ANTENNA_PAGE, write_antenna_page

        check_output(out, ANTENNA_PAGE, antenna, overwrite=overwrite)
    loaded = load_antenna(antenna)
    bits = None if coder is None else parse_coder(coder, loaded.switches)
    summary = summarize(loaded) | ({} if bits is None else summarize_coder(loaded, bits))
    if out is not None:
        write_antenna_page(out, loaded, summary, bits)
    assumptions = [line for line in loaded.notes if not line.startswith(" ")]
    if assumptions and not json:
        say("\n".join(assumptions) + "\n")
    _print(summary, json, out)
    if out is None and not json:
        note("Add --out antenna.html to plot the patterns.")


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A network, far-field or MATLAB file.")],
    json: Json = False,
) -> None:
    """Print what one exported file holds, as the import reads it."""
    from antenna_coding.readers.inspection import inspect_file
    from pixloop.report.design.antenna_facts import file_rows

    facts = inspect_file(file)
    if json:
        say_json(facts)
    else:
        say_table(file_rows(facts))


def _refuse(options: Mapping[str, Any], reason: str) -> None:
    for option in (option for option, value in options.items() if value is not None):
        raise InputError(f"--{option} {reason}. Leave it out.")


def _band_hz(text: str | None) -> float | None:
    from antenna_coding.file_io.units import parse_frequency

    return None if text is None else 0.0 if text.strip() == "0" else parse_frequency(text, "--band")


def _print(summary: Mapping[str, Any], json: bool, written: Path | None) -> None:
    from pixloop.report.design.antenna_facts import antenna_rows, check_rows

    if json:
        say_json({**summary, "out": written and str(written)})
        return
    say_table(antenna_rows(summary))
    say()
    say_table(check_rows(summary))
    if written is not None:
        say(f"\nWrote {written}.")
