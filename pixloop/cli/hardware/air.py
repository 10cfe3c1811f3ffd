"""`pixloop replay`, `calibrate`, `flowgraph` and `propagate`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import (
    Json,
    Overwrite,
    Plugins,
    ProgressLine,
    ScenarioFile,
    Settings,
    group,
    interruptible,
    load_plugins,
    note,
    say,
    say_json,
    say_table,
)

app = group("")
_CALIBRATION_LABELS = {
    "slots": "Slots",
    "codewords": "Codewords",
    "directions": "Beamspace directions found",
    "soundings": "Soundings of each codeword, at least",
    "independent_channels": "Independent channels, about",
    "unexplained_db": "Power left unexplained, dB",
    "pattern_error_db": "Expected error of the patterns, dB",
}


@app.command()
def replay(
    folder: Annotated[Path, typer.Argument(help="The folder of a `pixloop run --record`.")],
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the replay's report.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run there.")] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Repeat a recorded run from its samples, or estimate it again with other settings."""
    from pixloop.api.replaying import replay_into
    from pixloop.cli.simulation.run import show_summary
    from pixloop.report.run.figures_table import summary_rows
    from sim.scenario.files import parse_overrides

    load_plugins(plugin)
    overrides = parse_overrides(settings or [])
    with interruptible() as stop, ProgressLine("slots") as line:
        summary = replay_into(
            folder, overrides, out, overwrite, lambda p: line(p.done, p.slots), stop
        )
    if out:
        show_summary(summary, out, as_json)
    elif as_json:
        say_json(summary)
    else:
        say_table(summary_rows(summary, short=True))
    if summary["decisions_changed"] and "recorded_sum_rate" not in summary:
        note("Some decisions differ: another release or kind of machine made this recording.")
    if not summary["complete"]:
        raise typer.Exit(130)


@app.command()
def calibrate(
    out: Annotated[Path, typer.Option(help="The calibration to write, .npz or .mat.")],
    scenario: ScenarioFile = None,
    settings: Settings = None,
    slots: Annotated[
        int | None, typer.Option(min=1, max=200_000, help="Default: enough for the codebook.")
    ] = None,
    pilots: Annotated[
        int | None, typer.Option(min=12, max=32, help="States in a slot; default all that fit.")
    ] = None,
    user: Annotated[int | None, typer.Option(help="Learn from this user's antenna alone.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Learn the codewords' patterns from measurements, for antenna.calibration_file."""
    from antenna_coding.codebooks.calibration_file import CALIBRATION_FILE, save_calibration
    from antenna_coding.file_io.outputs import check_output
    from sim import calibration
    from sim.scenario.files import input_files, load_scenario, parse_overrides

    loaded = load_scenario(scenario, parse_overrides(settings or []))
    inputs = input_files(loaded).values()
    check_output(out, CALIBRATION_FILE, scenario, *inputs, overwrite=overwrite)
    note("Sounding the codebook. On a testbed, keep moving and turning the antennas.")
    with interruptible() as stop, ProgressLine("slots") as line:
        result, figures = calibration.calibrate(
            loaded,
            slots=slots,
            pilots=pilots,
            user=user,
            progress=lambda p: line(p.done, p.slots),
            stop=stop,
        )
    save_calibration(result, out)
    if as_json:
        say_json(figures)
    else:
        say_table((_CALIBRATION_LABELS[key], value) for key, value in figures.items())
        say(f"Wrote {out}. Use it with --set antenna.calibration_file={out}")


@app.command()
def flowgraph(
    out: Annotated[Path, typer.Option(help="The folder to write them to.")] = Path("flowgraphs"),
    overwrite: Overwrite = False,
) -> None:
    """Copy out the GNU Radio flowgraphs: one for a USRP, and two that need no radio."""
    from antenna_coding.file_io.outputs import write_copies
    from controller.radios.flowgraphs import flowgraphs

    copies = {out / name: text.encode() for name, text in flowgraphs().items()}
    write_copies(copies, overwrite)
    for path in sorted(copies):
        say(f"Wrote {path}")


@app.command()
def propagate(
    scenario: Annotated[Path, typer.Argument(help="The scenario of the run to carry.")],
    pins: Annotated[
        list[Path] | None, typer.Option(help="A board's pins, for each user; default boards.urls'.")
    ] = None,
    to: Annotated[
        str, typer.Option(help="Bound here, for the flowgraph.")
    ] = "tcp://127.0.0.1:5602",
    source: Annotated[
        str | None,
        typer.Option(
            "--from", help="A flowgraph's transmitter to listen to; default radio.tx_url."
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Stand in for the air in one run, with switch states read from emulated boards' pins."""
    from sim.air import stand_in
    from sim.scenario.files import load_scenario, parse_overrides
    from sim.setup import Setup

    setup = Setup(load_scenario(scenario, parse_overrides(settings or [])))

    def ready(address: str) -> None:
        say(address)
        note("Waiting for one run.")

    with interruptible() as stop:
        stand_in.propagate(setup, pins or [], to, ready, stop, source)
    note("Done. Start it anew for the next run.")
