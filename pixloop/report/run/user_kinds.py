"""The codebooks and antennas that give a stored run's codeword indices their meaning."""

from typing import NamedTuple

from antenna_coding.antennas.multiport import Antenna
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.support.errors import InputError
from sim.scenario import Scenario
from sim.wideband.setup import setup_of


class UserKind(NamedTuple):
    """Users, from 0, who share both. A run from a calibration, or by probing, may have no model."""

    users: list[int]
    codebook: Codebook
    antenna: Antenna | None


def user_kinds(scenario: Scenario) -> list[UserKind]:
    """In the order of their first users."""
    equipment, kinds = setup_of(scenario).equipment, []
    for shared in {id(each): each for each in equipment}.values():
        users = [user for user, each in enumerate(equipment) if each is shared]
        try:
            antenna = shared.antenna
        except InputError:
            antenna = None
        kinds.append(UserKind(users, shared.codebook, antenna))
    return kinds
