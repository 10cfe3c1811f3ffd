"""From finished slots to the columns of `slots.csv` and the figures of the summary."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from antenna_coding.array_types import Bits, Real
from controller.timing import SlotTiming
from sim.goodput import LinkAdaptation
from sim.scenario import Scenario
from sim.seeds import stream
from sim.slot_loop import SlotRecord

Columns = dict[str, np.ndarray]
"""Values for each slot, by column name. NaN is a value that does not exist."""
_FLOOR = 1e-10


def add_in_order(total: Any, values: np.ndarray) -> Any:
    """total + values[0] + values[1] + ..., so that not even rounding depends on the batches."""
    terms = values.astype(float)
    terms[0] += total
    return terms.cumsum(axis=0)[-1]


class LinkScore:
    """Running totals for one link whose codewords are `coders` (M, Q)."""

    def __init__(self, scenario: Scenario, timing: SlotTiming, coders: Bits) -> None:
        users = scenario.link.users
        self._scenario, self._timing, self._coders = scenario, timing, coders
        self._adaptation = LinkAdaptation(scenario.goodput, users, stream(scenario.seed, "blocks"))
        self._totals: dict[str, Any] = {}
        self._last: Bits | None = None
        self.slots = 0

    def add(self, records: Sequence[SlotRecord]) -> Columns:
        """Score at least one more slot."""
        commands, latched, late, deliveries = zip(*records, strict=True)
        sinr, error, energy = (np.array(values) for values in zip(*deliveries, strict=True))
        blind = ~np.array([c.rows for c in commands]).any(axis=(1, 2))  # no pilot was heard yet
        predicted, states = np.array([c.sinr for c in commands]), np.array(latched)
        pilots = np.array([c.states.shape[1] - 1 for c in commands])
        share: Real = self._timing.data_share(pilots)  # type: ignore[arg-type,assignment]
        rates = np.log2(1 + sinr) * share[:, None]
        sent = self._adaptation.send(predicted, sinr, share * self._scenario.link.symbols)
        goodput = np.maximum(sent, 0).sum(axis=1) * share
        served = np.array([c.precoder for c in commands]).any(axis=1)
        sinr_db = np.where(served, 10 * np.log10(np.maximum(sinr, _FLOOR)), np.nan)

        if commands[0].coders is None:
            coders = self._coders[np.maximum(states, 0)]
        else:
            coders = np.array([c.coders for c in commands])
        before = np.concatenate([coders[:1] if self._last is None else self._last, coders[:-1]])
        self._last = coders[-1:]
        self.slots += len(records)
        for key, value in {
            "rates": rates,
            "goodput": goodput,
            "blocks": np.count_nonzero(sent, axis=1),
            "failed": (sent < 0).sum(axis=1),
            "served": served.sum(axis=1),
            "outages": (sinr_db < self._scenario.goodput.outage_db).sum(axis=1),
            "share": share,
            "pilots": pilots,
            "late": np.array(late),
            "error": error * ~blind,
            "energy": energy * ~blind,
            "moved": np.count_nonzero(coders != before, axis=(1, 2)),
        }.items():
            self._totals[key] = add_in_order(self._totals.get(key, 0.0), value)
        nmse = np.maximum(error, _FLOOR**3) / np.maximum(energy, _FLOOR**3)
        return {
            "sum_rate": rates.sum(axis=1),
            "goodput": goodput,
            "pilot_states": pilots,
            "nmse_db": np.where(blind, np.nan, 10 * np.log10(nmse)),
            "late": np.array(late, int),
            **{f"sinr_db_{u}": column for u, column in enumerate(sinr_db.T, 1)},
            **{f"codeword_{u}": column for u, column in enumerate(states.T, 1)},
        }

    def summary(self) -> dict[str, Any]:
        """Means over the slots so far, of which there must be one."""
        totals, slots = self._totals, self.slots
        rates = totals["rates"] / slots
        nmse = _ratio(totals["error"], totals["energy"])
        return {
            "sum_rate": float(rates.sum()),
            "goodput": float(totals["goodput"] / slots),
            "bler": _ratio(totals["failed"], totals["blocks"]),
            "outage": _ratio(totals["outages"], totals["served"]),
            "fairness": _ratio(rates.sum() ** 2, len(rates) * (rates**2).sum()),
            "user_rates": rates.tolist(),
            "pilot_overhead": float(1 - totals["share"] / slots),
            "pilot_states": float(totals["pilots"] / slots),
            "nmse_db": 10 * math.log10(nmse) if nmse else None,
            "late_slots": int(totals["late"]),
            "switch_moves": float(totals["moved"] / slots / len(rates)),
        }


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None
