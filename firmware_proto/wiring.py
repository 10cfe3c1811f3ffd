"""From coders to the levels on a board's outputs. Nothing else knows pin order or polarity."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
MAX_OUTPUTS = 512


@dataclass(frozen=True)
class Wiring:
    """What each output carries, output 1 first.

    `sources[i]` is the number of the switch on output i + 1, or 0 for an unused output. An output
    is high when its switch is closed and low when it is unused, unless `inverted[i]`. `safe` is the
    coder that the board falls back to.
    """

    sources: tuple[int, ...]
    inverted: tuple[bool, ...]
    safe: tuple[int, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.sources) <= MAX_OUTPUTS:
            raise ValueError(
                f"{len(self.sources)} outputs are needed, and a board has 1 to {MAX_OUTPUTS}"
            )
        if max(self.sources) > self.switches:
            raise ValueError(
                f"switch {max(self.sources)} is named, and there are {self.switches} switches"
            )
        if missing := set(range(1, self.switches + 1)) - set(self.sources):
            raise ValueError(f"switch {min(missing)} of {self.switches} is on no output")

    @classmethod
    def default(cls, switches: int) -> Self:
        """Switch q on output q, closed by a high level. All switches open is safe."""
        return cls(tuple(range(1, switches + 1)), (False,) * switches, (1,) * switches)

    @property
    def switches(self) -> int:
        """Q."""
        return len(self.safe)

    def words(self, coders: Bits) -> Bits:
        """Packed levels (..., bytes) of coders (..., Q), with output 1 in the first top bit."""
        closed = np.insert(np.asarray(coders) == 0, 0, False, axis=-1)
        return np.packbits(closed[..., self.sources] ^ np.array(self.inverted), axis=-1)

    def coders(self, words: Bits) -> Bits:
        """The inverse of `words`, from each switch's first output."""
        levels = np.unpackbits(words, axis=-1, count=len(self.sources))
        first = [self.sources.index(switch + 1) for switch in range(self.switches)]
        return np.asarray((levels == np.array(self.inverted))[..., first], np.uint8)
