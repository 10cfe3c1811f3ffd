"""A run's summary in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pixloop.charts.words import PIXEL, baselines


class _Line(NamedTuple):
    key: str
    label: str
    form: str
    short: bool = False


_LINES = (
    _Line("slots", "Slots", "{:,}", True),
    _Line("slots_not_recorded", "Slots planned but not in the recording", "{:,}", True),
    _Line("sum_rate", "Sum rate", "{:.2f} bit/s/Hz", True),
    _Line("goodput", "Goodput", "{:.2f} bit/s/Hz", True),
    _Line("recorded_sum_rate", "Sum rate as recorded", "{:.2f} bit/s/Hz", True),
    _Line("decisions_changed", "Decisions unlike the recorded", "{:,}", True),
    _Line("measured_sinr_db", "Measured SINR, dB", "{:.1f}", True),
    _Line("ber", "Bit error rate", "{:.2e}", True),
    _Line("evm", "EVM, each user", "{:.1%}"),
    _Line("beam_error_db", "Predicted against measured beams", "{:.1f} dB", True),
    _Line("bler", "Block error rate", "{:.1%}"),
    _Line("outage", "Outage", "{:.1%}"),
    _Line("fairness", "Fairness (Jain's index)", "{:.3f}"),
    _Line("user_rates", "Each user's rate, bit/s/Hz", "{:.2f}"),
    _Line("unserved", "Slots not served, each user", "{:.1%}", True),
    _Line("pilot_overhead", "Pilot overhead", "{:.1%}", True),
    _Line("pilot_states", "Pilot states in a slot", "{:.1f}"),
    _Line("feedback_values", "Complex values fed back in a slot", "{:,.0f}", True),
    _Line("feedback_bits", "Bits fed back in a slot", "{:,.0f}"),
    _Line("nmse_db", "Channel error (NMSE)", "{:.1f} dB", True),
    _Line("estimated_speed_kmh", "Speeds as last estimated, km/h", "{:.3g}"),
    _Line("estimated_snr_db", "SNRs as last estimated, dB", "{:.0f}"),
    _Line("switch_moves", "Switches that differ between data states", "{:.1f}"),
    _Line("n_eff", "Beamspace directions (N_eff)", "{}"),
    _Line("delay_slots", "Slots from pilots to their use", "{}"),
    _Line("late_slots", "Late slots", "{:,}", True),
    _Line("board_resets", "Resets of the board, each user", "{:,}", True),
    _Line("board_damaged_frames", "Damaged frames, each user", "{:,}", True),
    _Line("board_offline_slots", "Slots with the board offline, each user", "{:,}", True),
    _Line("lost_slots", "Slots lost to sync or alignment", "{:,}", True),
    _Line("clipped_slots", "Clipped slots", "{:,}", True),
    _Line("decision_us_p50", "Decision time, median", "{:.0f} us", True),
    _Line("decision_us_p99", "Decision time, 99th percentile", "{:.0f} us"),
    _Line("loop_s", "Wall time of the loop", "{:.2f} s", True),
    _Line("gain", "Gain convention", "{}", True),
)


def summary_rows(summary: Mapping[str, Any], short: bool = False) -> list[tuple[str, str]]:
    """Labels and values for the figures that the summary has, with each baseline's sum rate."""
    rows = []
    for line in _LINES:
        unquantised = line.key == "feedback_bits" and summary.get(line.key) is None
        if line.key in summary and (line.short or not short) and not unquantised:
            rows.append((line.label, show(summary[line.key], line.form)))
        for prefix, name in baselines([summary]).items() if line.key == "sum_rate" else ():
            rows.append((f"{line.label}, {name}", show(summary[f"{prefix}_sum_rate"], line.form)))
        if line.key == "sum_rate":
            rows += _gain_rows(summary)
    return rows


def _gain_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What a run on samples measured against the states of its baseline."""
    rows = []
    for which in "mean", "best", "held":
        if (gain := summary.get(f"{which}_state_gain")) is not None:
            interval = summary.get(f"{which}_state_gain_ci")
            text = "95 % within {:+.0%} to {:+.0%}".format(*interval) if interval else "no interval"
            rows.append((f"Gain over the {which} state", f"{gain:+.0%} ({text})"))
    return rows


def scheme_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header, and the figures that a baseline has too, with a column for each scheme."""
    schemes = {"": PIXEL} | {f"{prefix}_": name for prefix, name in baselines([summary]).items()}
    rows = [["", *schemes.values()]]
    for line in _LINES:
        values = [summary.get(start + line.key) for start in schemes]
        if any(value is not None for value in values[1:]):
            rows.append([line.label, *("" if v is None else show(v, line.form) for v in values)])
    return rows


def show(value: Any, form: str) -> str:
    """A figure, or a list of them, in words."""
    if isinstance(value, list):
        return ", ".join(show(each, form) for each in value)
    try:
        return "not measured" if value is None else form.format(value)
    except (TypeError, ValueError):
        return str(value)
