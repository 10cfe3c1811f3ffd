"""The channel that a scenario describes."""

import numpy as np

from antenna_coding.antenna import Antenna
from antenna_coding.beamspace import Beamspace
from sim.channels.interface import Channel
from sim.channels.jakes import JakesChannel
from sim.channels.motion import Motion
from sim.scenario import Scenario
from sim.seeds import stream


def make_channel(
    scenario: Scenario, antenna: Antenna, space: Beamspace, carrier_hz: float
) -> Channel:
    """It depends on the seed, the antenna, the link's size and `[channel]`, and on nothing else."""
    link, table = scenario.link, scenario.channel
    motion = Motion.of(table, link.users, carrier_hz)
    amplitudes = np.broadcast_to(10 ** (-np.array(table.path_loss_db) / 20), link.users)
    rng = stream(scenario.seed, "channel")
    return JakesChannel(motion, amplitudes, space.rank, link.tx_antennas, link.slot_ms / 1e3, rng)
