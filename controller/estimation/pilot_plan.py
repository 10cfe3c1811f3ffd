"""Which pilot states each slot has, how many, and whether switching pays at all."""

from typing import NamedTuple

import numpy as np

from antenna_coding.codebooks.pilot_states import choose_pilots
from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import short_loop_kernel
from antenna_coding.support.pinned import pin
from controller.estimation.context import Context
from controller.estimation.outlook import Outlook

MAX_PILOTS = 32
_ADAPT_SLOTS = 128
_PINNED_SLOTS = 64
_REPEAT_SLOTS = 8
_AS_GOOD = 0.998  # of the best rate; the fewest pilots that reach it are taken
_MARGIN = 1.02  # by which holding or switching must promise more, before the other is given up
_MEMORY = 0.75  # from one adaptation to the next
_FORGIVING = 0.05  # the record of the way not taken moves so far towards the other's, each time


class _Rota(NamedTuple):
    pools: Ints
    sizes: Ints
    spread: bool
    turns: Ints
    nats: Real
    """The expected rate since the last adaptation, and the number of slots."""


class PilotPlan:
    """Pilot states from a pool that is chosen to minimise the error on the codebook's channels.

    Without `spread`, every slot sounds the same states. With it, for an estimator with memory, a
    slot has the fixed first state that the learner needs, the next few states of the pool in
    turn, and last the state that the user is about to receive data in. If it `may_hold`, it
    stays in each user's strongest state, pilots and all, while switching does not pay.
    """

    def __init__(self, context: Context, spread: bool, may_hold: bool = False) -> None:
        table, timing, settings = context.repertoire, context.timing, context.settings
        self._context, self._spread, rank = context, spread, context.rank
        most = min(timing.most_pilots(), MAX_PILOTS)
        self.count = settings.pilot_states or min(
            rank + 1 if spread else max(rank, settings.least_pilots), most
        )
        """The number of pilot states in the next slot."""
        self.held: Ints | None = None
        """The states to stay in, while switching does not pay."""
        patterns = context.patterns
        sizes = table.ranks if spread else np.full(context.users, self.count)
        own = {id(each): (each, size) for each, size in zip(patterns, sizes, strict=True)}
        chosen = {key: choose_pilots(*each) for key, each in own.items()}
        pools = [chosen[id(each)] for each in patterns]
        table_of_pools = np.array([np.resize(pool, sizes.max()) for pool in pools])
        turns, self._nats = np.zeros(context.users, np.int64), np.zeros(2)
        self._rota = pin(_Rota(table_of_pools, sizes, spread, turns, self._nats))
        self._doubts, self._repeats = not settings.known_noise, False
        self._pinned: tuple[bytes, int] = b"", 0
        self._outlooks: list[Outlook] = []
        self.most = self.count
        """The most that a slot will have."""
        if settings.pilot_states or not spread:
            return
        frugal = settings.frugal and timing.settle_s
        self.most = min(2 * rank + 4, most) if frugal else most
        counts = np.arange(1, self.most + 1)
        sounded = [each[pool] for each, pool in zip(patterns, pools, strict=True)]
        self._outlooks = [Outlook(context, counts[min(3, rank, most) - 1 :], patterns, sounded)]
        self._strongest = np.array(
            [_strongest(e, p[0]) for e, p in zip(patterns, pools, strict=True)]
        )
        self._may_hold = may_hold and table.counts.max() > 1
        self._records = np.full((2, 2), 1e-9)
        """For switching and for holding: the rates that were expected, and those modelled."""
        if table.counts.max() > 1:
            alone = [table.norms[[row], None] ** 0.5 + 0j for row in table.first + self._strongest]
            self._outlooks.append(Outlook(context, counts, alone, alone))

    def count_for(self, slot: int) -> int:
        """The number of pilot states in a slot. Called once for each slot, in order."""
        if slot % _ADAPT_SLOTS == _ADAPT_SLOTS // 4:
            self._doubts = self._context.learner.wants_repeats
            if self._outlooks:
                self._adapt(slot > _ADAPT_SLOTS)
        self._repeats = self._doubts and slot % _REPEAT_SLOTS == _REPEAT_SLOTS - 1
        return self.count

    def states(self, data: Ints, sinr: Real, steered: bool = False) -> Ints:
        """States (U, K + 1) for a slot whose data states (U,) are expected to give `sinr`.

        States that a caller has `steered` to for long get the pilots too, as if they were held.
        """
        states = np.empty((len(data), self.count + 1), np.int64)
        _fill(self._rota, data, sinr, states)
        if self._repeats and self._spread and self.count > 1:
            states[:, 1] = states[:, 0]
        if steered or self._pinned[1]:
            same = self._pinned[0] == data.tobytes()
            self._pinned = data.tobytes(), steered * (1 + same * self._pinned[1])
        if self._spread and self._pinned[1] > _PINNED_SLOTS:
            others = states[:, 1].copy()  # one pilot keeps an eye on the rest, if there is room
            states[:] = data[:, None]
            states[:, 1] = others if self.count > 3 else data
        elif self.held is not None and not steered:
            states[:] = data[:, None]
        return states

    def _adapt(self, settled: bool) -> None:
        """Take the number of pilots with the best outlook, and hold or switch.

        The outlooks are scaled by what the controller has come to expect of each way.
        """
        rates, way = [outlook.rates() for outlook in self._outlooks], int(self.held is not None)
        if self._pinned[1] > _PINNED_SLOTS:
            way = len(rates) - 1
        elif self._may_hold and not self._pinned[1]:
            if settled:
                share = self._context.timing.data_share(self.count)
                modelled = np.interp(self.count, self._outlooks[way].counts, rates[way])
                self._records[way] *= _MEMORY
                self._records[way] += share * self._nats[0] / self._nats[1], modelled
                expected, modelled = self._records[1 - way]
                alike = modelled * np.divide(*self._records[way])
                self._records[1 - way, 0] += _FORGIVING * (alike - expected)
                own, other = (rates[w].max() * np.divide(*self._records[w]) for w in (way, 1 - way))
                way = 1 - way if other > _MARGIN * own else way
            self.held = self._strongest if way else None
        else:
            way, self.held = 0, None
        self._nats[:] = 0
        enough = rates[way] >= _AS_GOOD * rates[way].max()
        self.count = int(self._outlooks[way].counts[enough.argmax()])


def _strongest(patterns: Complex, preferred: int) -> int:
    gains = np.linalg.norm(patterns, axis=1)
    return int(preferred if gains[preferred] > 0.99 * gains.max() else gains.argmax())


@short_loop_kernel
def _fill(rota: _Rota, data: Ints, sinr: Real, states: Ints) -> None:
    """Write a slot's states, taking each user's pool from its turn on, and move the turns."""
    pools, sizes, spread, turns, nats = rota.pools, rota.sizes, rota.spread, rota.turns, rota.nats
    count = states.shape[1] - 1
    rotating = count - 1 - (spread and count > 2 and data[0] >= 0)
    nats[1] += 1
    for u in range(len(data)):
        nats[0] += np.log1p(sinr[u])
        states[u, 0], others = pools[u, 0], sizes[u] - 1
        for k in range(1, count + 1):
            rotated = pools[u, 1 + (turns[u] + k - 1) % others] if others else pools[u, 0]
            states[u, k] = rotated if k <= rotating else data[u]
        turns[u] = (turns[u] + rotating) % others if others else 0
