"""The `[boards]` table."""

from pydantic import Field

from sim.scenario.base import Table


class Boards(Table):
    """The users' switch boards."""

    urls: list[str] = Field(
        default=[], description="One board for each user; none for a simulation."
    )
