"""The report's section for an OFDM link."""

from collections.abc import Iterator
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
    columns = [f"{each:.3g}" for each in stored["offsets_mhz"]]
    rows = [f"{1e3 * each:.6g}" for each in stored["times_s"]]
    maps = []
    for user, values in enumerate(np.array(stored["sinr_db"], float), 1):
        labels = "from the carrier (MHz)", "time (ms)", f"SINR of user {user} (dB)"
        if np.isfinite(values).any():
            maps.append(
                HeatMap(f"band_sinr_{user}", *labels, columns, rows, values, values * np.nan)
            )
    caption = "Single slots of the pixel antennas. A user was not served where it is blank."
    figure = [gallery.show(caption, *maps, across=min(len(maps), 2))] if maps else []
    yield page.section("SINR over frequency and time", page.paragraph(text), *figure)
