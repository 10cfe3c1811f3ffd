"""Runs the sweeps behind mobility.md and draws its figures: python docs/figures.py"""

from pathlib import Path

import pixloop
from pixloop.report.page import COLOURS, new_figure, png
from sim.sweep.folder import SweepFolder

DOCS = Path(__file__).parent
SPEEDS = [3, 30, 60]
STUDIES = {
    "link.control_delay_us": ("control delay (µs)", [200, 1200, 2200, 4200, 8200, 16200, 32200]),
    "link.settle_us": ("settling time (µs)", [1, 5, 10, 20, 40, 60, 80]),
    "estimator.pilot_states": ("pilot states in a slot", [2, 3, 4, 6, 8, 10, 12, 16, 24]),
}


def means(scenario, over):
    out = Path("runs/figures", f"{scenario}-{next(iter(over))}")
    source = DOCS.parent / "configs" / f"{scenario}.toml"
    pixloop.sweep(source, {"link.slots": 4000}, over=over, trials=5, out=out, overwrite=True)
    return SweepFolder(out).means()


def draw(axes, points, key, rate, **style):
    columns = ([point[name] for point in points] for name in (key, rate, f"{rate}_ci95"))
    axes.errorbar(*columns, marker="o", markersize=3, capsize=2, **style)


def speed_figure():
    drawing, (axes,) = new_figure(height=3.6)
    key, speeds = "channel.speed_kmh", [3, 10, 20, 30, 45, 60, 90, 120, 160, 200]
    ideal, real = (means(scenario, {key: speeds}) for scenario in ("reference", "realized"))
    draw(axes, ideal, key, "sum_rate", label="pixel antennas, matched and lossless")
    draw(axes, real, key, "sum_rate", label="pixel antennas, with mismatch and PIN diodes")
    draw(axes, ideal, key, "fixed_antenna_sum_rate", label="fixed antennas", linestyle="--")
    axes.set(xlabel="speed (km/h)", ylabel="sum rate (bit/s/Hz)", xlim=(0, None), ylim=(0, None))
    axes.legend()
    return drawing


def timing_figure():
    drawing, panels = new_figure(1, 3, 3.4, sharey=True)
    for axes, (key, (label, values)) in zip(panels, STUDIES.items(), strict=True):
        points = means("realized", {key: values, "channel.speed_kmh": SPEEDS})
        for speed, colour in zip(SPEEDS, COLOURS, strict=False):
            own = [point for point in points if point["channel.speed_kmh"] == speed]
            draw(axes, own, key, "sum_rate", color=colour, label=f"{speed} km/h")
            draw(axes, own, key, "fixed_antenna_sum_rate", color=colour, linestyle="--")
        axes.set(xlabel=label, ylim=(0, 27))
    panels[0].set(xscale="log", ylabel="sum rate (bit/s/Hz)")
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return drawing


if __name__ == "__main__":
    (DOCS / "speed.png").write_bytes(png(speed_figure()))
    (DOCS / "timing.png").write_bytes(png(timing_figure()))
