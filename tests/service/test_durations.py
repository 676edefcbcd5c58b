import pytest

from tests.support.api import belief, observe, ok, put_model
from tests.support.models import pump
from twinmend import load_model

SLOW = pump(durations={"Replace": 3})


@pytest.fixture
def worn(http, name):
    """Posts to a twin that has just been told to replace its pump."""
    put_model(http, "slow-pump", SLOW)
    ok(http.put(f"/v1/twins/{name}", json={"model": "slow-pump", "initial_belief": [0, 1]}))
    first = observe(http, name, "Worn", model="slow-pump")
    assert (first["action"], first["in_progress"]) == ("Replace", False)
    return lambda label="Healthy", **fields: observe(http, name, label, model="slow-pump", **fields)


def test_an_action_is_in_progress_until_its_time_is_up_and_then_counts_once(worn):
    first, second, third = worn(), worn(), worn()
    assert [(d["action"], d["remaining"], belief(d)) for d in (first, second)] == [
        ("Replace", 2, [0, 1]),
        ("Replace", 1, [0, 1]),
    ]
    assert (first["in_progress"], third["in_progress"], third["action"]) == (True, False, "Wait")
    assert belief(third) == pytest.approx(load_model(SLOW).update([0, 1], "Replace", "Healthy"))


def test_the_twin_may_say_that_it_ended_sooner_or_later(worn):
    assert worn(elapsed=10, action_finished=False)["in_progress"]
    assert belief(worn(None, action_finished=True)) == pytest.approx([0.9, 0.1])


def test_time_after_the_end_passes_idle(worn):
    assert belief(worn(None, step=6)) == pytest.approx([0.9**3, 1 - 0.9**3])


def test_another_applied_action_abandons_it(worn):
    worn()
    abandoned = worn(None, applied_action="Wait")
    assert (abandoned["in_progress"], belief(abandoned)) == (False, [0, 1])
    assert worn()["remaining"] == 2


def test_an_advisory_twin_is_busy_only_once_it_reports_the_action(http, name, worn):
    ok(http.put(f"/v1/twins/{name}", json={"model": "slow-pump", "mode": "advisory"}))
    busy = [
        worn()["in_progress"],
        worn(applied_action="Replace")["in_progress"],
        worn()["in_progress"],
    ]
    assert busy == [False, True, True]
