"""`pixloop codebook`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from antenna_coding.file_io.outputs import check_output
from antenna_coding.support.errors import InputError
from pixloop.cli.design import link_options as shared
from pixloop.cli.design.link_options import word
from pixloop.cli.terminal import (
    Json,
    Overwrite,
    ProgressLine,
    group,
    note,
    say,
    say_json,
    say_table,
)

if TYPE_CHECKING:
    from antenna_coding.codebooks.codebook import Codebook

app = group("Train, inspect, import and export codebooks.")

Out = Annotated[Path, typer.Option(help="The codebook file to write.")]
Source = Annotated[str, typer.Argument(metavar="CODEBOOK", help="A codebook file, or `builtin`.")]
_FORMATS = {".csv": "csv", ".h": "c", ".hex": "hex", ".mat": "mat"}


@app.command()
def train(
    out: Out,
    antenna: shared.AntennaFile = "builtin",
    bits: Annotated[
        int | None, typer.Option(min=1, max=15, help="D: a flat codebook of 2^D, not a tree.")
    ] = None,
    branching: Annotated[int | None, typer.Option(help="A tree's children; default 3.")] = None,
    layers: Annotated[
        int | None, typer.Option(help="A tree's depth; default 6, or what a table fills.")
    ] = None,
    users: Annotated[int, typer.Option(help="Users of the link to train for.")] = 4,
    tx_antennas: Annotated[int | None, typer.Option(help="Default: as many as users.")] = None,
    snr_db: shared.SnrDb = 20.0,
    metric: Annotated[
        str, typer.Option(metavar="online|paper", help="One user chooses, or all share a codeword.")
    ] = "online",
    start: Annotated[
        str, typer.Option(metavar="spread|random", help="The codewords that Lloyd starts from.")
    ] = "spread",
    gain: shared.Gain = "normalized",
    scattering: Annotated[
        str, typer.Option(metavar="rows|sphere", help="Where waves arrive from.")
    ] = "rows",
    band: Annotated[
        str | None, typer.Option(help="Such as 100MHz: ask for a steady match and pattern over it.")
    ] = None,
    switch: shared.Switch = "ideal",
    switch_on_ohm: shared.SwitchValue = None,
    switch_off_pf: shared.SwitchValue = None,
    switch_series_nh: shared.SwitchValue = None,
    frequency: shared.Frequency = None,
    samples: Annotated[
        int | None, typer.Option(help="Training samples, which set the time; default by size.")
    ] = None,
    iterations: Annotated[int, typer.Option(help="Lloyd iterations in each layer.")] = 4,
    block: shared.Block = 4,
    flips: shared.Flips = 1,
    seed: shared.Seed = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Threads; default one for each core.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Train a codebook for an antenna, and try it on new channels beside random coders."""
    from antenna_coding.antennas.antenna_file import load_antenna
    from antenna_coding.antennas.levels import scattered
    from antenna_coding.antennas.state_table import StateTable
    from antenna_coding.codebooks.codebook import CODEBOOK_FILE, save_codebook, tree_size
    from antenna_coding.codebooks.training.train import TrainingSettings, train_codebook
    from antenna_coding.file_io.units import parse_frequency
    from antenna_coding.solving.evaluation import beside_random

    if bits is not None:
        if branching is not None or layers is not None:
            raise InputError(
                "give --bits for a flat codebook or --branching and --layers, not both."
            )
        branching, layers = 2**bits, 1
    check_output(out, CODEBOOK_FILE, antenna, overwrite=overwrite)
    model, branching = load_antenna(antenna), 3 if branching is None else branching
    if layers is None:
        most = model.states if isinstance(model, StateTable) else math.inf
        layers = max((n for n in range(1, 7) if tree_size(branching, n) <= most), default=1)
    settings = TrainingSettings(
        branching=branching,
        layers=layers,
        users=users,
        tx_antennas=tx_antennas,
        snr_db=snr_db,
        metric=word(metric),
        start=word(start),
        gain=word(gain),
        scattering=word(scattering),
        band_hz=None if band is None else parse_frequency(band, "--band"),
        switch=word(switch),
        switch_on_ohm=switch_on_ohm,
        switch_off_pf=switch_off_pf,
        switch_series_nh=switch_series_nh,
        frequency_hz=shared.hertz(frequency),
        samples=samples,
        iterations=iterations,
        block=block,
        flips=flips,
        seed=seed,
    )
    note(f"Training {settings.codewords} codewords. Kernels are compiled on their first use.")
    with ProgressLine("training") as line:
        codebook = train_codebook(model, settings, line, workers=workers)
    save_codebook(codebook, out, overwrite=overwrite)
    trained, random = beside_random(codebook, scattered(model, settings.scattering), settings)
    if as_json:
        rates = {"sum_rate": trained.value, "sum_rate_ci95": trained.error}
        rates |= {"random_sum_rate": random.value, "random_sum_rate_ci95": random.error}
        say_json({"file": str(out), **_facts(codebook), **rates})
    else:
        say(f"Wrote {out}: {_shape(codebook)}.")
        say(f"Sum rate on new channels: {trained} bit/s/Hz; as many random coders give {random}.")


@app.command()
def show(
    codebook: Source = "builtin",
    antenna: Annotated[
        str | None, typer.Option(metavar="FILE", help="Its antenna, for the patterns.")
    ] = None,
    index: Annotated[
        list[int] | None, typer.Option(help="A codeword to draw; may repeat. Default the first 12.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The page to write; default NAME.html.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Describe a codebook, and draw its tree, switch maps and patterns on an HTML page."""
    from antenna_coding.antennas.antenna_file import load_antenna
    from antenna_coding.codebooks.codebook import load_codebook
    from pixloop.report.design.codebook_page import CODEBOOK_PAGE, fact_rows, write_codebook_page

    loaded = load_codebook(codebook, antenna)
    is_table = Path(codebook).suffix.lower() in (".npz", ".mat")
    model = load_antenna(antenna or (codebook if is_table else "builtin"))
    if antenna:
        loaded.check_antenna(model, codebook)
    known = loaded.fits(model)
    out = out or Path(f"{Path(codebook).stem}.html")
    check_output(out, CODEBOOK_PAGE, codebook, antenna, overwrite=overwrite)
    write_codebook_page(out, Path(codebook).name, loaded, model if known else None, index)
    if as_json:
        say_json({"page": str(out), **_facts(loaded)})
    else:
        say_table(fact_rows(loaded))
        say(f"Page: {out}")
    if not known and loaded.antenna_signature:
        note("The page has no patterns. For those, name the codebook's antenna with --antenna.")


@app.command("import")
def import_table(
    file: Annotated[Path, typer.Argument(help="A text, .mat, .npy or .npz table of coders.")],
    out: Out,
    antenna: Annotated[
        str, typer.Option(metavar="FILE", help="Its antenna, `builtin`, or `none` for no model.")
    ] = "builtin",
    one: Annotated[
        str | None, typer.Option(metavar="open|closed", help="The switch that a 1 stands for.")
    ] = None,
    codewords: Annotated[
        str | None, typer.Option(metavar="rows|columns|maps", help="Needed when several would fit.")
    ] = None,
    align: Annotated[
        str | None,
        typer.Option(metavar="left|right", help="Where the switches lie in a wider hex word."),
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Switch 1 comes last.")] = False,
    branching: Annotated[
        int | None, typer.Option(min=2, help="The table is a tree, listed layer by layer.")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="The array to read, of several.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Make a codebook from a flat or hierarchical table that was trained elsewhere."""
    from antenna_coding.antennas.antenna_file import load_antenna
    from antenna_coding.antennas.multiport import format_coder
    from antenna_coding.codebooks.codebook import CODEBOOK_FILE, save_codebook
    from antenna_coding.codebooks.tables.table_import import import_codebook

    check_output(out, CODEBOOK_FILE, file, antenna, overwrite=overwrite)
    codebook = import_codebook(
        file,
        None if word(antenna) == "none" else load_antenna(antenna),
        one=word(one) if one else None,
        codewords=word(codewords) if codewords else None,
        align=word(align) if align else None,
        reverse=reverse,
        branching=branching,
        variable=variable,
    )
    save_codebook(codebook, out, overwrite=overwrite)
    if as_json:
        say_json({"file": str(out), **_facts(codebook)})
    else:
        tied = f"the antenna {codebook.antenna_name!r}" if codebook.antenna_name else "no model"
        say(f"Wrote {out}: {_shape(codebook)}, for {tied}.")
        if layout := codebook.training.get("layout"):
            say(f"Read as {layout}.")
        say(f"Codeword 0 is {format_coder(codebook.coders[0])} (switch 1 first, 1 is open).")


@app.command()
def export(
    codebook: Source,
    out: Annotated[Path, typer.Option(help="The file to write.")],
    kind: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|c|hex|mat", help="Default: by the name of --out."),
    ] = None,
    wiring: Annotated[
        Path | None, typer.Option(help="c, hex: a wiring map, as for `board flash`.")
    ] = None,
    spreadsheet: Annotated[
        bool, typer.Option("--spreadsheet", help="csv: a b before each coder keeps it as text.")
    ] = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a codebook as CSV, a C header, Intel HEX of the board's image, or a MAT file."""
    import numpy as np

    from antenna_coding.codebooks.codebook import load_codebook
    from antenna_coding.codebooks.tables import table_export
    from antenna_coding.file_io.files import write_atomic
    from controller.boards.tables import load_wiring, table_image

    kind = word(kind) if kind else _FORMATS.get(out.suffix.lower())
    if kind is None or kind not in _FORMATS.values():
        raise InputError(f"pass --format with one of {', '.join(_FORMATS.values())}.")
    if wiring and kind in ("csv", "mat"):
        raise InputError(f"--format {kind} holds coders, not output levels. Leave out --wiring.")
    if spreadsheet and kind != "csv":
        raise InputError("--spreadsheet is for --format csv. Leave it out.")
    check_output(out, table_export.EXPORTS[kind], codebook, wiring, overwrite=overwrite)
    loaded = load_codebook(codebook)
    if kind in ("c", "hex"):
        loaded.need_coders(f"--format {kind}")
    elif not loaded.has_coders:
        note("Its table has no coders, so these are the states' numbers in binary, from 0.")
    content: str | bytes
    if kind == "csv":
        content = table_export.csv_table(loaded, spreadsheet)
    elif kind == "mat":
        content = table_export.matlab_file(loaded)
    else:
        pins = load_wiring(wiring or "default", loaded.switches)
        if kind == "hex":
            content = table_export.intel_hex(table_image(loaded, pins))
        else:
            words = pins.words(loaded.coders), pins.words(np.array(pins.safe, np.uint8))
            content = table_export.c_header(loaded, len(pins.sources), *words)
    write_atomic(out, content)
    if as_json:
        say_json({"file": str(out), "format": kind, **_facts(loaded)})
    else:
        say(f"Wrote {out}: {_shape(loaded)}.")
    if kind == "csv" and not spreadsheet:
        note("A spreadsheet would read these coders as numbers; for one, add --spreadsheet.")


def _shape(codebook: "Codebook") -> str:
    switches = f" of {codebook.switches} switches" if codebook.has_coders else ""
    return f"{len(codebook)} codewords{switches}, {codebook.structure}"


def _facts(codebook: "Codebook") -> dict[str, Any]:
    return {
        "codewords": len(codebook),
        "distinct": codebook.distinct,
        "switches": codebook.switches if codebook.has_coders else None,
        "branching": codebook.branching,
        "layers": codebook.layers,
        "antenna": codebook.antenna_name or None,
        "pilots": codebook.pilots,
        "training": dict(codebook.training),
    }
