"""A run's `report.html`, drawn from its folder alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.file_io.outputs import check_output
from antenna_coding.file_io.text import read_text
from pixloop.charts.chart import Chart, Series
from pixloop.charts.words import PIXEL, baselines
from pixloop.report import page
from pixloop.report.gallery import Gallery
from pixloop.report.page import Html
from pixloop.report.patterns import PATTERN_LIMITS, pattern_cut
from pixloop.report.run import air, band, hardware
from pixloop.report.run.digest import Digest, distribution
from pixloop.report.run.figures_table import scheme_rows, summary_rows
from pixloop.report.run.user_kinds import user_kinds
from sim.folder_lock import in_use
from sim.run_folder import read_result, read_scenario
from sim.scenario import Scenario

GAINS = {
    "normalized": "Patterns have unit norm, so feed mismatch and loss are left out.",
    "realized": "Gain is realised: the pixel antennas pay their feed mismatch and loss, and the "
    "fixed antennas are matched and lossless.",
}
RUN_PAGE = page.page_kind("a run's report", "pixloop run: ")


def write_report(folder: Path, *, overwrite: bool = False, ended: bool = False) -> Path:
    """Draw the report of a run's folder, and return its path. The run itself passes `ended`."""
    path, drawn = folder / "report.html", None
    # If the run ends meanwhile, this may have replaced its last report, and so draws again.
    while drawn is None or not (in_use(folder) or drawn == read_result(folder)):
        drawn = read_result(folder)
        check_output(path, RUN_PAGE, overwrite=overwrite)
        parts = run_parts(folder, drawn, Gallery(), going=not ended and in_use(folder))
        page.write_page(path, f"pixloop run: {folder.resolve().name}", parts)
    return path


def run_parts(
    folder: Path, summary: dict[str, Any], gallery: Gallery, going: bool = False
) -> list[Html]:
    """The body of the page."""
    details = read_result(folder, "details.json")
    scenario = read_scenario(folder)
    digest, (schemes, *beside) = Digest(folder, summary["slots"]), scheme_rows(summary)
    return [
        page.paragraph(_describe(scenario, summary, going)),
        page.table(summary_rows(summary, short=True)),
        page.section("Rate over time", _rates(gallery, digest, summary)),
        page.section("SINR", _sinr(gallery, digest, summary, details)),
        *band.sections(gallery, scenario, details),
        *([page.section("Beside the baselines", page.table(beside, schemes))] if beside else []),
        *air.sections(gallery, summary, digest),
        *hardware.sections(gallery, summary, details, digest),
        page.section("Estimation", _estimation(gallery, digest)),
        *_codewords(gallery, scenario, digest),
        page.section(
            "One slot", _timeline(gallery, details["timeline"], scenario.link.slot_ms * 1e3)
        ),
        page.section("All figures", page.table(summary_rows(summary))),
        page.section(
            "Repeat this run",
            page.paragraph("In this folder: pixloop run scenario.toml"),
            page.listing("scenario.toml", read_text(folder / "scenario.toml", MEGABYTE)),
        ),
    ]


def _describe(scenario: Scenario, summary: dict[str, Any], going: bool) -> str:
    link = scenario.link
    text = f"U = {link.users} users, N = {link.tx_antennas} antennas, {link.slot_ms:g} ms slots. "
    if scenario.radio.kind == "model":
        text += (
            f"The channel is simulated ({scenario.channel.model}, {link.snr_db:g} dB). "
            f"{GAINS[scenario.antenna.gain]} "
        )
    if not summary["complete"]:
        state = "was still going" if going else "stopped"
        text += f"The run {state} after {summary['slots']:,} of {link.slots:,} slots."
    return text


def rate_chart(series: Sequence[Series]) -> Chart:
    """Sum rates against time."""
    return Chart("rate", "time (s)", "sum rate (bit/s/Hz)", series, limits={"ylim": (0, None)})


def sinr_chart(name: str, series: Sequence[Series]) -> Chart:
    """Cumulative distributions of the SINR."""
    return Chart(name, "SINR (dB)", "share of slots below", series, limits={"ylim": (0, 1)})


def _rates(gallery: Gallery, digest: Digest, summary: dict[str, Any]) -> Html:
    others = [digest.series(f"{p}_sum_rate", label) for p, label in baselines([summary]).items()]
    chart = rate_chart([digest.series("sum_rate", PIXEL), *others])
    return gallery.show(f"Slots averaged in each point: {digest.span:,}.", chart)


def _sinr(
    gallery: Gallery, digest: Digest, summary: dict[str, Any], details: dict[str, Any]
) -> Html:
    """A run of an earlier release kept no counts for its baselines."""
    stored = details.get("sinr_counts", {})
    own = distribution(PIXEL, np.sum(list(digest.sinr_counts.values()), axis=0))
    schemes = [] if stored else [own]
    for prefix, label in ({"pixel": PIXEL} | baselines([summary])).items() if stored else ():
        counts = np.array(stored.get(prefix, []))
        edges = stored["lowest_db"] + stored["bin_db"] * np.arange(len(counts) + 1)
        schemes.append(distribution(label, counts, edges))
    users = [distribution(f"user {u}", counts) for u, counts in digest.sinr_counts.items()]
    return gallery.show(
        "Over the slots in which a user was served. Left, all users under each scheme; right, "
        "each user of the pixel antennas.",
        sinr_chart("sinr", schemes),
        sinr_chart("sinr_by_user", users),
    )


def _estimation(gallery: Gallery, digest: Digest) -> Html:
    error, pilots = [digest.series("nmse_db")], [digest.series("pilot_states")]
    return gallery.show(
        "The predicted channel against the true one during the data, and the pilots spent.",
        Chart("channel_error", "time (s)", "NMSE (dB)", error, empty="needs the true channel"),
        Chart("pilots", "time (s)", "pilot states in a slot", pilots, limits={"ylim": (0, None)}),
    )


def _codewords(gallery: Gallery, scenario: Scenario, digest: Digest) -> Iterator[Html]:
    """A section for each kind of user."""
    kinds = user_kinds(scenario) if any(digest.codeword_counts.values()) else []
    for users, codebook, antenna in kinds:
        counts = sum((digest.codeword_counts[user] for user in users), Counter[int]())
        if not counts:
            continue
        numbers = [str(user + 1) for user in users] if len(kinds) > 1 else []
        tail = f"_user{numbers[0]}" if numbers else ""
        indices, uses = np.array(sorted(counts.items())).T
        shares = Series("", indices, 100 * uses / counts.total())
        limits = {"xlim": (-1, len(codebook)), "ylim": (0, None)}
        use = Chart(f"codeword_use{tail}", "codeword index", "use (%)", [shares], "stems", limits)
        caption = f"{len(counts):,} of {len(codebook):,} codewords carried data."
        parts, cuts = [gallery.show(caption, use, height=2.4)], []
        for rank, (index, count) in enumerate(counts.most_common(5) if antenna else [], 1):
            assert antenna
            angles, levels, meaning = pattern_cut(antenna, codebook.coders[index])
            labels = f"pattern_{rank}{tail}", f"{meaning} (°)", "power from the peak (dB)"
            title = f"codeword {index}: {count / counts.total():.1%}"
            cut = [Series("", angles, levels)]
            cuts.append(Chart(*labels, cut, "polar", PATTERN_LIMITS, title=title))
        if cuts:
            caption = f"Modelled patterns of the most used, from the peak. The angle is {meaning}."
            parts.append(gallery.show(caption, *cuts, height=2.2))
        whose = f" of user{'s' * (len(users) > 1)} {', '.join(numbers)}" if numbers else ""
        yield page.section(f"Codewords{whose}", *parts)


def _timeline(gallery: Gallery, events: list[tuple[str, float, float]], slot_us: float) -> Html:
    spans = defaultdict(list, {"the slot": [(0.0, slot_us)]})
    for kind, start, end in events:
        spans[kind].append((start, end))
    rows = [Series(kind, *np.array(each).T) for kind, each in spans.items()]
    axis = "time from the slot's start (µs)"
    chart = Chart("slot", "start (µs)", "end (µs)", rows, "spans", title=axis)
    return gallery.show("The loop's events in one slot.", chart, height=2.4)
