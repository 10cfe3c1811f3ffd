"""Training samples for the two metrics, from i.i.d. Rayleigh channels.

`paper` gives every user the same codeword. `online` meets a codeword as the online search does:
one user chooses, while the others keep the rows that the search gave them.
"""

from dataclasses import dataclass

import numpy as np

from antenna_coding.search.codebook_search import CodebookSearch
from antenna_coding.search.objectives import Objective, shared_codeword, zero_forcing
from antenna_coding.support.array_types import Complex


def rayleigh(rng: np.random.Generator, *shape: int) -> Complex:
    """Independent CN(0, 1) entries."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * 0.5**0.5)


@dataclass(frozen=True)
class Link:
    """U users and N antennas at a total power of `snr` times the noise, in `rank` directions."""

    users: int
    antennas: int
    snr: float
    rank: int

    def _channels(self, draws: int, rng: np.random.Generator) -> Complex:
        channels = rayleigh(rng, draws, self.users, self.rank, self.antennas)
        channels *= (self.snr / self.users) ** 0.5
        return channels

    def paper_samples(self, count: int, rng: np.random.Generator) -> Objective:
        """`count` samples, each of all the users' channels."""
        return shared_codeword(self._channels(count, rng))

    def online_samples(self, count: int, peers: Complex, rng: np.random.Generator) -> Objective:
        """`count` samples of one user's choice, the others having searched `peers` (M, any)."""
        users, peers = self.users, peers[:, : self.rank]
        channels = self._channels(-(-count // users), rng)
        chosen = rng.integers(len(peers), size=channels.shape[:2])
        search, noise = CodebookSearch(peers, users, self.antennas), np.full(users, 1 / users)
        for channel, choice in zip(channels, chosen, strict=True):
            search.select(channel, noise, choice)
        rows = np.einsum("dur,durn->dun", peers[chosen], channels)
        others = np.concatenate([np.delete(rows, user, axis=1) for user in range(users)])
        return zero_forcing(np.concatenate(channels.swapaxes(0, 1))[:count], others[:count])
