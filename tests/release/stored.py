"""Writes a release's stored data, and what the service said of it, for later releases to open.

Run `python -m tests.release.stored` when a release changes a format. Keep the earlier archives.
"""

import json
import tempfile
import zipfile
from pathlib import Path

import twinmend
from tests.support.api import batch, finished, observe, ok, put_model
from tests.support.server import Server
from twinmend_service.api.examples import LOG, PUMP

ARCHIVES = Path(__file__).parent


def fill(http):
    put_model(http, "pump", PUMP)
    observe(http, "pump-1", "Worn", "pump")
    put_model(http, "pump", PUMP | {"discount": 0.9, "durations": {"Replace": 3}})
    labels = ["Nominal", "Nominal", "Drift", None, "SensorNoisy", "DynamicsOff"] * 5
    batch(http, [{"twin": "arx-1", "model": "arx-twin", "label": label} for label in labels])
    ok(http.post("/v1/twins/arx-1/reset"))
    observe(http, "arx-1", None, likelihoods=[0.1, 0.7, 0.1, 0.1], elapsed=0.5)
    for twin, controller in {
        "arx-2": {"name": "k_step", "k": 2, "dwell": 0},
        "arx-3": "qmdp",
    }.items():
        ok(http.put(f"/v1/twins/{twin}", json={"mode": "advisory", "controller": controller}))
        observe(http, twin, "Drift")
    for _ in range(3):
        observe(http, "pump-1", "Worn", "pump")
    dataset = ok(http.post("/v1/datasets", content=LOG))["id"]
    jobs = {
        "calibrate": {"dataset": dataset, "truth": "state", "label": "guess"},
        "train": {"learner": "q_learning", "episodes": 50},
    }
    for kind, request in jobs.items():
        finished(http, ok(http.post(f"/v1/jobs/{kind}", json=request)))


def addresses(http):
    details = {
        "models": ["/versions", "/versions/1", "/matrices"],
        "twins": ["/history", "/history?episode=1"],
        "policies": ["/export"],
        "jobs": ["/result"],
        "datasets": [],
    }
    for kind, tails in details.items():
        for item in ok(http.get(f"/v1/{kind}"))["items"]:
            yield from (f"/v1/{kind}/{item.get('id') or item['name']}{t}" for t in ["", *tails])


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder).start() as server:
        fill(server.http)
        answers = {url: ok(server.http.get(url)) for url in addresses(server.http)}
        model = twinmend.load_model(PUMP)
        twinmend.save_model(model, Path(folder, "model.yaml"))
        twinmend.save_policy(twinmend.solve(model), Path(folder, "policy.json"))
        server.stop()
        target = ARCHIVES / f"stored-{twinmend.__version__}.zip"
        with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("answers.json", json.dumps(answers))
            for name in ("data/twinmend.db", "model.yaml", "policy.json"):
                archive.write(Path(folder, name), name)


if __name__ == "__main__":
    main()
