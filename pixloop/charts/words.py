"""Keys and schemes by the names that a reader knows them by."""

import json
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from sim.scenario.files import is_file_key

PIXEL = "pixel antennas"
_BASELINES = {
    "fixed_antenna": "fixed antennas",
    "perfect_csi": "perfect CSI",
    "dipole": "dipoles",
    "selection2": "selection among 2",
    "selection4": "selection among 4",
    "fluid": "fluid antennas",
    "random": "random codewords",
}
_UNITS = {
    "deg_s": "°/s", "db": "dB", "dbfs": "dBFS", "kmh": "km/h", "ns": "ns", "us": "µs", "ms": "ms",
    "s": "s", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "deg": "°", "ohm": "Ω",
    "pf": "pF", "nh": "nH", "ppm": "ppm", "m": "m",
}  # fmt: skip
_WORDS = {
    "snr": "SNR", "tx": "transmit", "rx": "receive", "xpr": "cross-polar ratio", "qam": "QAM order",
    "bler": "BLER", "k": "Rician K", "urls": "URLs",
}  # fmt: skip
_PHRASES = {
    "link.slot_ms": "slot length",
    "link.settle_us": "settling time",
    "link.symbols": "symbols in a slot",
    "link.pilots": "place of the pilots",
    "link.subcarrier_khz": "subcarrier spacing",
    "antenna.gain": "gain convention",
    "antenna.switch_on_ohm": "switch resistance",
    "antenna.switch_off_pf": "switch capacitance",
    "antenna.switch_series_nh": "switch inductance",
    "selection.beam": "search beam width",
    "selection.passes": "search passes",
    "feedback.late": "share of late feedback",
    "goodput.gap_db": "gap to capacity",
    "goodput.outage_db": "outage threshold",
}


def baselines(summaries: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The baselines that ran, by the prefix of their keys. On samples, the fixed one is states."""
    found: dict[str, dict[str, None]] = {}
    for summary in summaries:
        for prefix, label in _BASELINES.items():
            if summary.get(f"{prefix}_sum_rate") is not None:
                if summary.get("radio", "model") != "model" and prefix == "fixed_antenna":
                    rotates = summary.get("baseline") == "rotating"
                    label = "mean state" if rotates else "held in one state"
                found.setdefault(prefix, {})[label] = None
    return {prefix: " or ".join(found[prefix]) for prefix in _BASELINES if prefix in found}


def key_words(key: str) -> tuple[str, str]:
    """What a scenario's key sets, and its unit: `speed` and `km/h` for `channel.speed_kmh`."""
    table, _, name = key.rpartition(".")
    suffix = next((each for each in _UNITS if name.endswith(f"_{each}")), "")
    words = [_WORDS.get(word, word) for word in name.removesuffix(f"_{suffix}").split("_")]
    if name in ("kind", "file", "include"):
        words = [table]
    elif name in ("model", "method", "profile", "urls", "tracking") or table == "feedback":
        words = [table, *words]
    return _PHRASES.get(key, " ".join(word for word in words if word)), _UNITS.get(suffix, "")


def axis_label(key: str) -> str:
    """Such as `speed (km/h)`."""
    words, unit = key_words(key)
    return f"{words} ({unit})" if unit else words


def value_words(key: str, value: Any) -> str:
    """A key's value, short enough for a tick."""
    if isinstance(value, list):
        return ", ".join(value_words(key, each) for each in value)
    if isinstance(value, str):
        return PurePath(value).name if is_file_key(key) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.9g}" if isinstance(value, float) else json.dumps(value, default=str)


def setting_words(key: str, value: Any) -> str:
    """Such as `speed: 30 km/h`."""
    words, unit = key_words(key)
    return f"{words}: {value_words(key, value)} {unit}".rstrip()
