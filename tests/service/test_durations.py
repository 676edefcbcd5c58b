import numpy as np
import pytest
import scipy.stats

from tests.support.api import batch, belief, observe, ok, put_model, result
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


EXACT = pump(confusion=[[1, 0], [0, 1]], durations={"Replace": 3}, initial_belief=[0, 1])


def test_wear_after_a_sure_repair_is_no_impossible_reading(http, name):
    put_model(http, name, EXACT | {"repairs": {"Replace": {"Worn": 1}}})
    for decision in batch(
        http, [{"twin": name, "model": name, "label": "Worn", "elapsed": 30}] * 4
    ):
        assert (belief(decision), decision["belief_reset"], decision["misfit"]) == (
            [0, 1],
            False,
            False,
        )


def test_wear_after_a_repair_is_not_learned_as_its_failure(server, name):
    put_model(server.http, name, EXACT)
    healthy = np.random.default_rng(0).random(300) < 0.9 * 0.9**27
    for labels, fields in (
        (["Worn"] * 300, {}),
        (np.where(healthy, "Healthy", "Worn"), {"elapsed": 30}),
    ):
        twins = [{"twin": f"{name}-{n}", "model": name, "label": z} for n, z in enumerate(labels)]
        batch(server.http, [each | fields for each in twins])
    estimate = result(server.http, "learn", model=name)["repairs"]["Replace"]["Worn"]
    assert estimate["low"] < 0.9 < estimate["high"]
    chances = np.linspace(0.001, 0.999, 999)
    posterior = scipy.stats.binom.pmf(healthy.sum(), 300, chances * 0.9**27)
    posterior *= scipy.stats.beta.pdf(chances, 1 + 4 * 0.9, 1 + 4 * 0.1)
    assert estimate["value"] == pytest.approx(chances @ posterior / posterior.sum(), abs=1e-3)
