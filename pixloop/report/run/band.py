"""The report's section for an OFDM link."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pixloop.charts.chart import HeatMap
from pixloop.report import page
from pixloop.report.gallery import Gallery
from pixloop.report.page import Html
from sim.scenario import Scenario


def sections(gallery: Gallery, scenario: Scenario, details: dict[str, Any]) -> Iterator[Html]:
    """Nothing for a narrowband run."""
    if not (stored := details.get("sinr_map")):
        return
    link = scenario.link
    prefix_us = 1e3 * (link.slot_ms / link.symbols - 1 / link.subcarrier_khz)
    text = (
        f"{link.subcarriers:,} subcarriers, {link.subcarrier_khz:g} kHz apart, in "
        f"{link.symbols} symbols with a prefix of {prefix_us:.3g} µs. One precoder serves "
        f"{link.grid.subband}, and one switch state all. Rates pay for the prefix and the pilots, "
        "but for that of perfect CSI. Elsewhere an SINR is the one with the band's mean rate."
    )
    columns = [f"{each:.6g}" for each in stored["offsets_mhz"]]
    rows = [f"{1e3 * each:.9g}" for each in stored["times_s"]]
    maps, everyone = [], np.array(stored["sinr_db"], float)
    for user, values in enumerate(everyone, 1):
        labels = "from the carrier (MHz)", "time (ms)", f"SINR of user {user} (dB)"
        if np.isfinite(values).any():
            own = HeatMap(f"band_sinr_{user}", *labels, columns, rows, values, values * np.nan)
            scale = float(np.nanmin(everyone)), float(np.nanmax(everyone))
            maps.append(replace(own, measured=min(values.shape) > 1, scale=scale))
    caption = "Single slots of the pixel antennas. A user was not served where it is blank."
    figure = [gallery.show(caption, *maps, across=min(len(maps), 2))] if maps else []
    yield page.section("SINR over frequency and time", page.paragraph(text), *figure)
