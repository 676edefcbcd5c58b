import csv

import pytest

from tests.support.api import put_model, refused
from twinmend_client import Client
from twinmend_service.api.examples import MATRICES, PUMP


def test_a_summary_pairs_each_decision_with_what_was_done_about_it(either_server, name):
    with Client(either_server.url) as client:
        client.put_model(name, PUMP)
        twin = client.twin(name, model=name)
        assert twin.summary().mismatch is None
        # Sure of Healthy, of Worn twice, and of Healthy; only the second advice is followed.
        for worn, applied in [(0, "Wait"), (1, "Wait"), (1, "Wait"), (0, "Replace")]:
            twin.observe(likelihoods=[1 - worn, worn], applied_action=applied)
        summary = twin.summary()
        assert (summary.observations, summary.advised, summary.followed) == (4, 2, 1)
        shares = summary.fraction_nominal, summary.intervention_rate, summary.mismatch
        assert shares == pytest.approx([1 / 3] * 3)
        assert twin.summary(last=2).intervention_rate == 1


def test_history_as_csv_is_whole_and_holds_no_formula(either_server, name):
    with Client(either_server.url) as client:
        client.put_model(name, PUMP | {"labels": ["gut", "=größer()"]})
        client.observe_many([{"twin": name, "model": name, "label": "=größer()"}] * 1203)
        twin = client.twin(name)
        rows = list(csv.DictReader(twin.history_csv().decode("utf-8-sig").splitlines()))
        assert [int(row["step"]) for row in rows] == list(range(1, 1204))
        assert {row["label"] for row in rows} == {"'=größer()"}
        assert float(rows[-1]["belief Worn"]) == twin.state().belief["Worn"]
    refused(either_server.http.get("/v1/twins/nobody/history.csv"), 404, "twin_not_found")


def test_matrices_have_the_repairs_worked_out(server, name):
    put_model(server.http, name, PUMP)
    with Client(server.url) as client:
        matrices = client.matrices(name, 1)
    assert matrices.transitions[1][1] == pytest.approx([0.9, 0.1])
    assert matrices.rewards == MATRICES["rewards"]
