"""Roughly how much work an observation may be, counted in plain steps of a small model."""

from twinmend_service.twins.views import FleetObservation


def plain_work(states: int) -> float:
    return 1 + states**2 / 20_000


def most_work(states: int) -> float:
    """With a gap, for which dozens of powers of a matrix may have to be computed."""
    return plain_work(states) + states**3 / 10_000


def work(observation: FleetObservation, states: int, last_step: int | None) -> float:
    given = observation.get
    plain = given("elapsed") is None and given("time") is None
    if plain and given("step") in (None, (last_step or 0) + 1):
        return plain_work(states)
    return most_work(states)
