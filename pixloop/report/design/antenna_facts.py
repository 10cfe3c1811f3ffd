"""An antenna's figures in words, for the terminal and for its page."""

from collections.abc import Mapping
from typing import Any

from antenna_coding.file_io.units import format_frequencies, format_frequency

Rows = list[tuple[str, ...]]


def antenna_rows(summary: Mapping[str, Any]) -> Rows:
    """Labels and values for `antenna_summary.summarize`, and `summarize_coder` if it is there."""
    match, hertz = summary["feed_match"], summary["frequency_hz"]
    if "states" in summary:
        return _table_rows(summary)
    rows: Rows = [
        ("Antenna", summary["name"]),
        ("Switches", str(summary["switches"])),
        ("Frequency", format_frequency(hertz) if hertz else "not stated"),
        ("Rows of Eoc", str(summary["eoc_rows"])),
        ("N_eff", str(summary["n_eff"])),
        (
            "Power accepted from 50 ohm",
            f"median {match['accepted_median']:.0%}; {match['accepted_p10']:.0%} to "
            f"{match['accepted_p90']:.0%} for the middle 80% of {match['coders']} coders",
        ),
        ("Coders with S11 under -10 dB", f"{match['well_matched_share']:.1%}"),
    ]
    if band := summary["band"]:
        medians, tenths = (_edges(band[f"stability_{key}"], ".3f") for key in ("median", "p10"))
        rows += [
            ("Band", format_frequencies(band["frequencies_hz"])),
            ("Power accepted at its edges", f"median {_edges(band['accepted_median'], '.0%')}"),
            ("Pattern stability at its edges", f"median {medians}; a tenth are under {tenths}"),
        ]
    if "coder" not in summary:
        return rows
    rows += [
        ("Coder", summary["coder"]),
        ("Input impedance", f"{complex(*summary['input_impedance']):.3f} ohm"),
        ("S11", f"{summary['s11_db']:.2f} dB ({summary['accepted_share']:.1%} accepted)"),
    ]
    if band:
        rows.append(("S11 at the band's edges", f"{_edges(summary['band_s11_db'], '.2f')} dB"))
        rows.append(("Its pattern's stability there", _edges(summary["band_stability"], ".3f")))
    return rows + _gain_rows(summary)


def _table_rows(summary: Mapping[str, Any]) -> Rows:
    hertz, level = summary["frequency_hz"], "dBi" if summary["absolute_level"] else "dB, as assumed"
    weakest, strongest = (round(gain, 1) + 0.0 for gain in summary["mean_gain_db"])
    rows: Rows = [
        ("Antenna", f"{summary['name']}, a table of {summary['states']} states"),
        ("Switches", str(summary["switches"] or "not stated, so it cannot go on a board")),
        ("Frequency", format_frequency(hertz) if hertz else "not stated"),
        ("Rows of patterns", str(summary["eoc_rows"])),
        ("N_eff", str(summary["n_eff"])),
        ("States' mean realised gain", f"{weakest:.1f} to {strongest:.1f} {level}"),
    ]
    if "coder" not in summary:
        return rows
    return [*rows, ("Coder", f"{summary['coder']}, state {summary['state']}"), *_gain_rows(summary)]


def _gain_rows(summary: Mapping[str, Any]) -> Rows:
    gain = "unknown: the patterns have no absolute level"
    if "peak_realized_gain_dbi" in summary:
        theta, phi = summary["peak_direction_deg"]
        gain = f"{summary['peak_realized_gain_dbi']:.2f} dBi at theta {theta:g}, phi {phi:g}"
    rows: Rows = [("Peak realised gain", gain)]
    if "total_efficiency" in summary:
        rows.append(("Total efficiency", f"{summary['total_efficiency']:.1%}"))
    return rows


def _edges(values: list[float], form: str) -> str:
    return f"{values[0]:{form}} and {values[-1]:{form}}"


def check_rows(summary: Mapping[str, Any]) -> Rows:
    """Each check's name, status and detail."""
    return [(check["name"], check["status"], check["detail"]) for check in summary["checks"]]


def file_rows(facts: Mapping[str, Any]) -> Rows:
    """Labels and values for `inspection.inspect_file`."""
    rows: Rows = []
    for key, value in facts.items():
        if key == "variables":
            rows += [(name, " x ".join(map(str, shape)) or "1") for name, shape in value.items()]
        elif key == "references_ohm":
            texts = [f"{complex(*pair):.7g}".removesuffix("+0j") for pair in value]
            rows += [(key, ", ".join(texts))] * (len(set(texts)) > 1)
        elif key == "frequencies_hz":
            rows.append(("frequencies", format_frequencies(value)))
        else:
            number = complex(*value) if isinstance(value, list) else value
            rows.append((key, number if isinstance(number, str) else f"{number:.7g}"))
    return rows
