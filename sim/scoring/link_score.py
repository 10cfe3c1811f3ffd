"""From finished slots to the columns of `slots.csv` and the figures of the summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from antenna_coding.support.array_types import Bits, Complex, Ints, Real
from antenna_coding.support.compiled import slot_kernel
from controller.timing import SlotTiming
from sim.loop.feedback import report_bits
from sim.loop.slot_loop import SlotRecord
from sim.scenario import Scenario
from sim.scoring.goodput import LinkAdaptation
from sim.seeds import stream

Columns = dict[str, np.ndarray]
"""Values for each slot, by column name. NaN is a value that does not exist."""
_FLOOR = 1e-10
SINR_BINS_DB = -20.0, 0.25, 400
"""The lowest edge, the width and the number of the bins. The ends hold all that lies beyond."""
_LOWEST_DB, _BIN_DB, _BINS = SINR_BINS_DB
_TOTALS = range(10)
_GOODPUT, _BLOCKS, _FAILED, _OUTAGES, _MOVED = _TOTALS[:5]
_ERROR, _ENERGY, _SHARE, _PILOTS, _LATE = _TOTALS[5:]


class LinkScore:
    """Running totals for one link whose codewords are `coders`: (M, Q), or each user's.

    Slots are added one by one, so that not even rounding depends on the batches.
    """

    def __init__(
        self, scenario: Scenario, timing: SlotTiming, coders: Bits | Sequence[Bits]
    ) -> None:
        users = scenario.link.users
        self._scenario, self._timing = scenario, timing
        self._coders, self._first = _stacked(
            [coders] * users if isinstance(coders, np.ndarray) else coders
        )
        self._adaptation = LinkAdaptation(scenario.goodput, users, stream(scenario.seed, "blocks"))
        self._totals, self._rates = np.zeros(len(_TOTALS)), np.zeros(users)
        self._served, self.sinr_counts = np.zeros(users), np.zeros(_BINS, np.int64)
        self._last: Bits | None = None
        self._names = [f"{name}_{u + 1}" for name in ("sinr_db", "codeword") for u in range(users)]
        self.slots = 0

    def add(self, records: Sequence[SlotRecord]) -> Columns:
        """Score at least one more slot."""
        commands, latched, late, deliveries = zip(*records, strict=True)
        _, asked, precoders, rows, predicted, raw, _ = zip(*commands, strict=True)
        sinr, error, energy = (np.array(values, float) for values in zip(*deliveries, strict=True))
        states, missed = np.array(latched), np.array(late, np.int64)
        pilots = np.array([each.shape[1] - 1 for each in asked], np.int64)
        share: Real = self._timing.data_share(pilots)  # type: ignore[arg-type,assignment]
        symbols = share * self._scenario.link.symbols * self._scenario.link.subcarriers
        sent = self._adaptation.send(np.array(predicted, float), sinr, symbols)
        coders = self._coders[states.clip(0) + self._first] if raw[0] is None else np.array(raw)
        if self._last is None:
            self._last = coders[0].copy()
        out = np.empty((3 + sinr.shape[1], len(records)))
        _score(
            sinr, error, energy, np.array(precoders), np.array(rows), sent, share, pilots, missed,
            coders, self._scenario.goodput.outage_db, self._last, self._totals, self._rates,
            self._served, self.sinr_counts, out,
        )  # fmt: skip
        self.slots += len(records)
        return {
            "sum_rate": out[0],
            "goodput": out[1],
            "pilot_states": pilots,
            "nmse_db": out[2],
            "late": missed,
            **dict(zip(self._names, [*out[3:], *states.T], strict=True)),
        }

    def summary(self) -> dict[str, Any]:
        """Means over the slots so far, of which there must be one."""
        totals, slots = self._totals, self.slots
        rates, link, pilots = (
            self._rates / slots,
            self._scenario.link,
            float(totals[_PILOTS] / slots),
        )
        nmse = _ratio(totals[_ERROR], totals[_ENERGY])
        return {
            "sum_rate": float(rates.sum()),
            "goodput": float(totals[_GOODPUT] / slots),
            "bler": _ratio(totals[_FAILED], totals[_BLOCKS]),
            "outage": _ratio(totals[_OUTAGES], self._served.sum()),
            "fairness": _ratio(rates.sum() ** 2, len(rates) * (rates**2).sum()),
            "user_rates": rates.tolist(),
            "unserved": (1 - self._served / slots).tolist(),
            "pilot_overhead": float(1 - totals[_SHARE] / slots),
            "pilot_states": pilots,
            "feedback_values": pilots * link.users * link.pilot_values,
            "feedback_bits": report_bits(self._scenario, pilots),
            "nmse_db": 10 * math.log10(nmse) if nmse else None,
            "late_slots": int(totals[_LATE]),
            "switch_moves": float(totals[_MOVED] / slots / len(rates)),
        }


def joined(batches: Sequence[Columns]) -> Columns:
    """All the slots' columns. Those of each user are also stacked: `sinr_db` and `codewords`."""
    columns = {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
    for stacked, name in ("sinr_db", "sinr_db_"), ("codewords", "codeword_"):
        columns[stacked] = np.stack([v for k, v in columns.items() if k.startswith(name)], axis=1)
    return columns


def count_sinr(sinr: Real) -> Ints:
    """Counts in the bins of `SINR_BINS_DB`, of the linear SINRs that are not zero."""
    bins = (10 * np.log10(sinr[sinr > 0]) - _LOWEST_DB) / _BIN_DB
    return np.bincount(bins.clip(0, _BINS - 1).astype(int), minlength=_BINS)


def sinr_details(counts: Mapping[str, Ints]) -> dict[str, Any]:
    """Each scheme's counts, as `details.json` keeps them."""
    lists = {name: each.tolist() for name, each in counts.items()}
    return {"sinr_counts": {"lowest_db": _LOWEST_DB, "bin_db": _BIN_DB, **lists}}


def _stacked(coders: Sequence[Bits]) -> tuple[Bits, Ints]:
    """The users' coders in one table, and the row at which each user's begin."""
    distinct, width = {id(each): each for each in coders}, max(each.shape[1] for each in coders)
    table = np.vstack([np.pad(c, ((0, 0), (0, width - c.shape[1]))) for c in distinct.values()])
    starts = dict(zip(distinct, np.cumsum([0, *map(len, distinct.values())]), strict=False))
    return table, np.array([starts[id(each)] for each in coders])


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


@slot_kernel
def _any(values: Complex) -> bool:
    found = False
    for value in values.flat:
        found |= value != 0
    return found


@slot_kernel
def _score(
    sinr: Real,
    error: Real,
    energy: Real,
    precoders: Complex,
    rows: Complex,
    sent: Real,
    share: Real,
    pilots: Ints,
    late: Ints,
    coders: Bits,
    outage_db: float,
    last: Bits,
    totals: Real,
    rates: Real,
    slots_served: Real,
    sinr_counts: Ints,
    out: Real,
) -> None:
    """Add slots to `totals` and `rates`. `out` gets sum rate, goodput, NMSE and each SINR."""
    for s in range(len(sinr)):
        sum_rate = goodput = 0.0
        for u in range(len(rates)):
            rate = np.log2(1 + sinr[s, u]) * share[s]
            rates[u] += rate
            sum_rate += rate
            goodput += max(sent[s, u], 0.0) * share[s]
            served = sent[s, u] != 0 or _any(precoders[s, :, u])
            out[3 + u, s] = 10 * np.log10(max(sinr[s, u], _FLOOR)) if served else np.nan
            moved = 0
            for q in range(last.shape[1]):
                moved += coders[s, u, q] != last[u, q]
                last[u, q] = coders[s, u, q]
            totals[_BLOCKS] += sent[s, u] != 0
            totals[_FAILED] += sent[s, u] < 0
            if served:
                slots_served[u] += 1
                sinr_counts[
                    int(min(max((out[3 + u, s] - _LOWEST_DB) / _BIN_DB, 0), _BINS - 1))
                ] += 1
            totals[_OUTAGES] += out[3 + u, s] < outage_db
            totals[_MOVED] += moved
        out[0, s], out[1, s], out[2, s] = sum_rate, goodput, np.nan
        if _any(rows[s]):  # or no pilot was heard yet
            out[2, s] = 10 * np.log10(
                np.maximum(error[s], _FLOOR**3) / np.maximum(energy[s], _FLOOR**3)
            )
            totals[_ERROR] += error[s]
            totals[_ENERGY] += energy[s]
        totals[_GOODPUT] += goodput
        totals[_SHARE] += share[s]
        totals[_PILOTS] += pilots[s]
        totals[_LATE] += late[s]
