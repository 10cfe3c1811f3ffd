"""Runs the sweeps behind mobility.md, prints their means and draws: python docs/figures.py"""

import shutil
from pathlib import Path

import pixloop
from pixloop.charts.drawing import COLOURS
from pixloop.report.page import new_figure, png
from sim.sweep.folder import SweepFolder

DOCS = Path(__file__).parent
SPEED, SPEEDS = "channel.speed_kmh", [3, 30, 60]
TRACKING = {"link.pilots": "late", "precoder.tracking": True}
RIVALS = {"baselines.include": ["fixed", "selection4"]}
STUDIES = {
    "link.control_delay_us": ("control delay (µs)", [200, 1200, 4200, 16200]),
    "link.settle_us": ("settling time (µs)", [1, 10, 20, 40, 80]),
    "estimator.pilot_states": ("pilot states in a slot", [2, 4, 8, 16]),
}


def means(name, over, keys=None, scenario="realized"):
    out, source = Path("runs/figures", name), DOCS.parent / "configs" / f"{scenario}.toml"
    keys = {"link.slots": 3000, "baselines.include": ["fixed"], **(keys or {})}
    shutil.rmtree(out, ignore_errors=True)  # or the sweep would keep an older controller's runs
    pixloop.sweep(source, keys, over=over, trials=3, out=out)
    points = SweepFolder(out).means()
    for point in points:
        rates = {
            k: f"{v:.2f}±{point[k + '_ci95']:.2f}"
            for k, v in point.items()
            if k.endswith("sum_rate")
        }
        print(name, *(point[key] for key in over), rates, flush=True)
    return points


def draw(axes, points, key, rate, **style):
    columns = ([point[name] for point in points] for name in (key, rate, f"{rate}_ci95"))
    axes.errorbar(*columns, capsize=2, **{"marker": "o", "markersize": 3, **style})


def speed_figure():
    drawing, panels = new_figure(1, 2, 3.6, sharey=True)
    ways = {"pilots first": {}, "late pilots and tracking": TRACKING}
    for axes, (title, keys) in zip(panels, ways.items(), strict=True):
        points = means(title.split()[0], {SPEED: [*SPEEDS, 90, 120, 200]}, RIVALS | keys)
        draw(axes, points, SPEED, "sum_rate", label="pixel antennas")
        draw(axes, points, SPEED, "selection4_sum_rate", label="selection among 4", linestyle="-.")
        draw(axes, points, SPEED, "fixed_antenna_sum_rate", label="fixed antennas", linestyle="--")
        axes.set(title=title, xlabel="speed (km/h)", xlim=(0, None), ylim=(0, 28))
    panels[0].set(ylabel="sum rate (bit/s/Hz)")
    panels[0].legend()
    return drawing


def timing_figure():
    drawing, panels = new_figure(1, 3, 3.4, sharey=True)
    for axes, (key, (label, values)) in zip(panels, STUDIES.items(), strict=True):
        points = means(key, {key: values, SPEED: SPEEDS})
        for speed, colour, marker in zip(SPEEDS, COLOURS, "os^", strict=False):
            own = [point for point in points if point[SPEED] == speed]
            style = {"color": colour, "marker": marker, "markersize": 5}
            draw(axes, own, key, "sum_rate", label=f"pixel, {speed} km/h", **style)
            style |= {"linestyle": "--", "fillstyle": "none", "label": f"fixed, {speed} km/h"}
            draw(axes, own, key, "fixed_antenna_sum_rate", **style)
        axes.set(xlabel=label, ylim=(0, 28))
    panels[0].set(xscale="log", ylabel="sum rate (bit/s/Hz)")
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return drawing


def tables():
    over = {SPEED: SPEEDS}
    means("rivals", over, {"baselines.include": ["dipole", "selection2", "fluid", "random"]})
    means("sphere", over, RIVALS | {"channel.scattering": "sphere"})
    means("feedback", over, RIVALS | {"feedback.bits": 6, "feedback.bits_per_symbol": 16})
    means("antennas", {"link.tx_antennas": [6, 8, 16], **over})
    means("normalized", over, {"baselines.include": []}, "reference")


if __name__ == "__main__":
    (DOCS / "speed.png").write_bytes(png(speed_figure()))
    tables()
    (DOCS / "timing.png").write_bytes(png(timing_figure()))
