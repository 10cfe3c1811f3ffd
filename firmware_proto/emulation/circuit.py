"""What is wired to an emulated Mega or Pico."""

from typing import NamedTuple

FAULTS = "none", "no-chain", "no-return", "stuck-low", "stuck-high"
LINKS = "uart", "usb"
BAUD_RATES = {
    "mega2560": (115_200, 250_000, 500_000, 1_000_000),
    "pico": (115_200, 500_000, 1_000_000, 3_000_000),
}
"""What the jumpers can choose, by the model in a board's description."""


class Circuit(NamedTuple):
    """By default the whole of it, sound, with no jumper."""

    registers: int = 8
    fault: str = "none"
    """A stuck line is the data input of the first register."""
    baud: int = 1_000_000
    link: str = "uart"
    frame_us: int | None = None
    """On a Pico, bytes wait for the next USB frame, of 1,000 us over USB and else none."""

    def problem(self, kind: str) -> str | None:
        """Why that kind of emulator cannot have this circuit."""
        rates = BAUD_RATES["pico" if kind == "pico" else "mega2560"]
        problems = {
            "registers, fault and baud go with mega or pico": (
                kind not in ("mega", "pico") and self[:3] != Circuit()[:3]
            ),
            "link and frame_us go with pico": kind != "pico" and self[3:] != Circuit()[3:],
            f"fault must be one of {', '.join(FAULTS)}": self.fault not in FAULTS,
            f"baud must be one of {', '.join(map(str, rates))}": self.baud not in rates,
            f"link must be {' or '.join(LINKS)}": self.link not in LINKS,
        }
        return next((problem for problem, found in problems.items() if found), None)
