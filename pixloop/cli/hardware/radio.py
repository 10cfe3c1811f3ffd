"""`pixloop radio`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pixloop.cli.terminal import Json, Overwrite, Settings, group, note, say, say_json, say_table

app = group("Real radios.")


class Wiring(StrEnum):
    cables = "cables"
    air = "air"
    open = "open"


@app.command()
def check(
    scenario: Annotated[Path, typer.Argument(help="The scenario that names the radio.")],
    settings: Settings = None,
    wiring: Annotated[
        Wiring | None,
        typer.Option(
            case_sensitive=False,
            help="cables: each transmitter to its own receiver (the default if N = U). air: any "
            "may hear any. open: all ports terminated, to measure leakage.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The page with the plots.")] = Path("radio-check.html"),
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure a radio before any antenna is fitted, and name its faults. It transmits."""
    from antenna_coding.file_io.outputs import check_output
    from pixloop.report import radio_check
    from sim.air.check import check_radio
    from sim.scenario.files import load_scenario, parse_overrides

    loaded = load_scenario(scenario, parse_overrides(settings or []))
    check_output(out, radio_check.KIND, scenario, overwrite=overwrite)
    note("Measuring, for under a minute.")
    chosen: Any = wiring and wiring.value
    result = check_radio(loaded, chosen)
    radio_check.write_check(out, result)
    summary = result.summary()
    if as_json:
        say_json(summary)
        note(f"Plots: {out}")
    else:
        say_table(radio_check.finding_rows(result))
        for text in radio_check.remedies(result):
            say(f"\n{text}")
        say(f"\n{'Passed' if summary['passed'] else 'Failed'}. Plots: {out}")
    if not summary["passed"]:
        raise typer.Exit(1)
