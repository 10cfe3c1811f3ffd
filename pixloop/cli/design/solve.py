"""`pixloop solve` and `pixloop paper`."""

from pathlib import Path
from typing import Annotated

import typer

from antenna_coding.file_io.outputs import check_output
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

app = group("")


@app.command()
def solve(
    channels: Annotated[
        Path, typer.Argument(help="A .npy, .npz or .mat: (draws, users, rows of Eoc, antennas).")
    ],
    method: Annotated[
        str,
        typer.Option(
            metavar="fp|zf|flat|tree|conventional",
            help="FP Alt, ZF Alt, a codebook search, or fixed antennas with water-filling.",
        ),
    ],
    snr_db: shared.SnrDb,
    out: Annotated[Path, typer.Option(help="The .npz or .mat to write.")],
    antenna: shared.AntennaFile = "builtin",
    codebook: Annotated[
        str, typer.Option(metavar="FILE", help="flat, tree: a codebook, `builtin` or `all`.")
    ] = "builtin",
    beam: Annotated[int, typer.Option(help="tree: nodes followed in each layer.")] = 8,
    paper_search: Annotated[
        bool,
        typer.Option("--paper-search", help="tree: one branch, to a leaf. fp: a random start."),
    ] = False,
    block: shared.Block = 8,
    flips: shared.Flips = 4,
    precoder: Annotated[
        str | None, typer.Option(metavar="zf|rzf|waterfilling|fp", help="Default: the method's.")
    ] = None,
    gain: shared.Gain = "normalized",
    switch: shared.Switch = "ideal",
    switch_on_ohm: shared.SwitchValue = None,
    switch_off_pf: shared.SwitchValue = None,
    switch_series_nh: shared.SwitchValue = None,
    frequency: shared.Frequency = None,
    variable: Annotated[str | None, typer.Option(help="The array to read, of several.")] = None,
    seed: shared.Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find coders and precoders for known channels, by one of the paper's schemes."""
    import numpy as np

    from antenna_coding.antennas.antenna_file import load_antenna
    from antenna_coding.codebooks.codebook import load_codebook
    from antenna_coding.solving import solve as solving
    from antenna_coding.solving.evaluation import Estimate

    check_output(out, solving.SOLUTION_FILE, channels, antenna, codebook, overwrite=overwrite)
    model, table = load_antenna(antenna), None
    if word(method) in ("flat", "tree"):
        table = load_codebook(codebook, antenna)
        table.check_antenna(model, f"--codebook {codebook}")
    values = solving.load_channels(channels, model, variable)
    with ProgressLine("draws") as line:
        solution = solving.solve(
            values,
            model,
            word(method),
            snr_db=snr_db,
            codebook=table,
            beam=beam,
            block=block,
            flips=flips,
            paper_search=paper_search,
            precoder=word(precoder) if precoder else None,
            gain=word(gain),
            switch=word(switch),
            switch_on_ohm=switch_on_ohm,
            switch_off_pf=switch_off_pf,
            switch_series_nh=switch_series_nh,
            frequency_hz=shared.hertz(frequency),
            seed=seed,
            progress=line,
        )
    solving.save_solution(solution, out)
    draws, users, _, antennas = values.shape
    rate, median_us = float(solution.sum_rate.mean()), float(np.median(solution.seconds) * 1e6)
    estimate = Estimate.of(solution.sum_rate) if draws > 1 else None
    if as_json:
        link = {"draws": draws, "users": users, "tx_antennas": antennas, "snr_db": snr_db}
        rates = {"sum_rate": rate, "sum_rate_ci95": estimate.error if estimate else None}
        choices = {"method": word(method), "gain": word(gain)}
        say_json({"file": str(out), **choices, **link, **rates, "median_us": median_us})
    else:
        say_table(
            [
                ("Link", f"{users} users, {antennas} antennas, {snr_db:g} dB, {word(gain)} gain"),
                ("Sum rate", f"{estimate or round(rate, 2)} bit/s/Hz over {draws} draws"),
                ("Time for a draw", f"{median_us:,.0f} us (median)"),
            ]
        )
        say(f"Wrote {out}.")


@app.command()
def paper(
    out: Annotated[Path, typer.Option(help="The folder for the figures, data and page.")],
    antenna: shared.AntennaFile = "builtin",
    quick: Annotated[
        bool, typer.Option("--quick", help="About two minutes, with wider intervals.")
    ] = False,
    draws: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="Channels for each point.")
    ] = None,
    joint_draws: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="The same, for FP Alt and ZF Alt.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(min=1, help="Training samples for each codebook.")
    ] = None,
    seed: shared.Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures, and set its numeric claims beside our values."""
    from antenna_coding.antennas.antenna_file import load_antenna
    from pixloop.paper.claims import claim_rows, measure_claims
    from pixloop.paper.experiment import FULL, QUICK, run_experiment
    from pixloop.paper.output import check_results_folder, write_results

    check_results_folder(out, antenna, overwrite)
    given = {"draws": draws, "joint_draws": joint_draws, "samples": samples}
    effort = (QUICK if quick else FULL)._replace(**{k: v for k, v in given.items() if v})
    model = load_antenna(antenna)
    note(
        "Starting." if quick else "Starting the full run, which is long; --quick is the short one."
    )
    with ProgressLine("steps") as line:
        results = run_experiment(model, effort, seed, line)
    claims = measure_claims(results)
    summary = write_results(out, results, claims)
    if as_json:
        say_json(summary)
        note(f"Report: {out / 'report.html'}")
    else:
        say_table(claim_rows(claims))
        say(f"Report: {out / 'report.html'}")
