"""A short form of the campaign in benchmarks/faults: each beginning and each fault once."""

from contextlib import nullcontext

import pytest

from benchmarks.faults.campaign import BEGINNINGS, Campaign, Plan
from benchmarks.faults.senders import Senders
from tests.support.postgres import Postgres


@pytest.mark.parametrize("shared", [False, True], ids=["sqlite", "postgres"])
def test_no_fault_loses_or_doubles_an_acknowledged_step(tmp_path, shared):
    with Postgres() if shared else nullcontext() as postgres:
        campaign = Campaign(tmp_path, 0, postgres)
        for number, beginning in enumerate(BEGINNINGS):
            campaign.run(Plan(beginning, 1, campaign.kinds[number :: len(BEGINNINGS)]))
    assert campaign.tally["acknowledged"] > 1000
    assert not campaign.harmed, campaign.tally


def test_the_audit_notices_steps_that_are_lost_or_doubled(new_server):
    server, senders = new_server().start(), Senders(0)
    with senders.racing([server.url]):
        senders.advance(all)
    first = server.http.get("/v1/twins/shared/history").json()["items"][0]
    server.http.post("/v1/twins/shared/observations", json={"likelihoods": first["likelihoods"]})
    steps = server.http.get("/v1/twins/stepped").json()["step"]
    server.http.post("/v1/twins/stepped/reset")
    tally = senders.audit(server.url)
    assert (tally["lost"], tally["doubled"], tally["wrong"]) == (steps, 1, 1)
