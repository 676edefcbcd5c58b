import pytest

import twinmend_client as tc
from tests.support.load import Load
from tests.support.models import SimulatedTwin


@pytest.mark.parametrize("sync", ["normal", "full"])
def test_kill_9_under_load_loses_and_doubles_nothing(new_server, arx, sync):
    server = new_server(sync=sync).start()
    with Load(arx, [server.url]).running() as load:
        for _ in range(2):
            load.advance(30)
            server.kill()
            server.start()
        load.advance(20)
    server.kill()
    load.audit(server.start().url)


def test_a_simulated_twin_gets_the_librarys_decisions_and_stays_healthy(
    server, name, arx, arx_policy
):
    plant, belief, action = SimulatedTwin(arx, seed=1), arx.initial_belief, arx.idle_action
    states = []
    with tc.Client(server.url) as client:
        twin = client.twin(name, model="arx-twin")
        for _ in range(2000):
            label = plant.step(action)
            belief = arx.update(belief, action, label)
            action = twin.observe(label).action
            assert action == arx_policy.action(belief)
            states.append(plant.state)
    assert len(set(states)) > 1
    assert states.count(arx.nominal) > 0.93 * len(states)


def test_the_client_numbers_on_through_a_restart_of_the_server(new_server):
    server = new_server().start()
    with tc.Client(server.url, retry_for=120) as client:
        twin = client.twin("a", model="arx-twin")
        twin.observe("Drift")
        server.kill()
        server.launch()
        decision = twin.observe("Nominal")
    assert (decision.step, decision.applied_action) == (2, "BiasCorrect")
