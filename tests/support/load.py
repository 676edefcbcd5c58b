"""Simulated twins that keep posting while something goes wrong, and the audit afterwards."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import twinmend_client as tc
from tests.support.models import SimulatedTwin
from tests.support.server import wait_for

MAX_STEPS = 20_000


class Load:
    """Every step is sent twice at once, each copy by its own client, to the URLs in turn."""

    def __init__(self, model, urls, twins=6, stream=False):
        self._stream = stream  # whether the second copy goes over a WebSocket
        self.model, self.urls = model, urls
        self.acknowledged = {f"twin-{number}": [] for number in range(twins)}
        self._stop = threading.Event()
        self._drivers = []

    @contextmanager
    def running(self):
        with ThreadPoolExecutor(len(self.acknowledged)) as pool:
            self._drivers = [
                pool.submit(self._drive, *each) for each in enumerate(self.acknowledged)
            ]
            try:
                yield self
            finally:
                self._stop.set()
        for driver in self._drivers:
            driver.result()

    def advance(self, steps):
        """Wait until every twin has had this many more steps acknowledged."""
        goals = {twin: len(done) + steps for twin, done in self.acknowledged.items()}

        def reached():
            assert not any(driver.done() and driver.result() for driver in self._drivers)
            return all(len(self.acknowledged[twin]) >= goal for twin, goal in goals.items())

        wait_for(reached, 120)

    def _drive(self, seed, name):
        plant, action = SimulatedTwin(self.model, seed), self.model.idle_action
        urls = itertools.cycle(self.urls)
        with (
            tc.Client(next(urls), retry_for=120) as first,
            tc.Client(next(urls), retry_for=120, stream=self._stream) as second,
            ThreadPoolExecutor(1) as helper,
        ):
            for step in range(1, MAX_STEPS):
                if self._stop.is_set():
                    return False
                label = plant.step(action)
                copy = helper.submit(second.twin(name, model="arx-twin").observe, label, step=step)
                decision = first.twin(name, model="arx-twin").observe(label, step=step)
                assert copy.result() == decision
                self.acknowledged[name].append((label, decision))
                action = decision.action
        return True

    def audit(self, url):
        """Check that the store holds each acknowledged step once, as an offline replay has it."""
        with tc.Client(url) as client:
            for name, acknowledged in self.acknowledged.items():
                stored = client.twin(name).history()
                assert [entry.step for entry in stored] == list(range(1, len(acknowledged) + 1))
                belief, action = self.model.initial_belief, self.model.idle_action
                for entry, (label, decision) in zip(stored, acknowledged, strict=True):
                    first = vars(decision) | {"label": label, "repeated": False}
                    assert vars(entry).items() >= first.items()
                    belief, action = self.model.update(belief, action, label), decision.action
                    assert list(entry.belief.values()) == pytest.approx(belief, abs=1e-12)
