"""Clients that race each other, and the audit of what they were told.

Every observation has likelihoods of its own, by which it is recognised in a twin's history.
"""

import itertools
import random
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np

import twinmend
import twinmend_client as tc
from tests.support.server import wait_for

MODEL = twinmend.load_model("arx-twin")

_MOST_ROUNDS, _PAUSE_SECONDS = 20_000, 0.02
_FLEET = [f"fleet-{n}" for n in range(210)]  # more than share a commit with others


def _by_step(number):
    return [{"twin": "stepped", "step": number}]


def _by_time(number):
    return [{"twin": "timed", "time": 1_000_000 + MODEL.dt * number}]


def _shared(_number):
    return [{"twin": "shared"}]


def _fleet(number):
    return [{"twin": twin, "step": number} for twin in _FLEET]


def _backlog(number):
    return [{"twin": "backlog", "step": 20 * (number - 1) + n} for n in range(1, 21)]


# What each sends in a round, whether two clients send it at once, and its pauses between rounds.
_SENDERS = [
    (_by_step, True, 1),
    (_by_time, True, 1),
    (_shared, False, 1),
    (_shared, False, 1),
    (_backlog, True, 10),
    (_fleet, True, 30),
]


class Senders:
    def __init__(self, seed):
        self._rngs = [random.Random(f"{seed} {n}") for n in range(len(_SENDERS))]
        self._rounds = [0] * len(_SENDERS)
        self._told = defaultdict(list)  # by twin, likelihoods and the decision that they got
        self._stop, self._running = threading.Event(), []

    @contextmanager
    def racing(self, urls):
        """Each sender finishes its round on the way out, so the service must then be up."""
        self._stop.clear()
        with ThreadPoolExecutor(len(_SENDERS)) as pool:
            self._running = [pool.submit(self._send, n, urls) for n in range(len(_SENDERS))]
            try:
                yield
            finally:
                self._stop.set()
        for sender in self._running:
            sender.result()

    @property
    def busy(self):
        return not all(sender.done() for sender in self._running)

    def advance(self, enough=any):
        """Wait until some sender, or with `all` each, has had another round acknowledged."""
        before = list(self._rounds)

        def advanced():
            for sender in self._running:
                assert not (sender.done() and sender.result())
            return enough(now > then for now, then in zip(self._rounds, before, strict=True))

        wait_for(advanced, 120)

    def _send(self, index, urls):
        (members, twice, pauses), rng = _SENDERS[index], self._rngs[index]
        with ExitStack() as stack:
            pool = stack.enter_context(ThreadPoolExecutor(2))
            ways = [(urls[0], False), (urls[-1], True), (urls[-1], False), (urls[0], True)] * 2
            clients = [
                stack.enter_context(tc.Client(url, stream=stream, retry_for=120))
                for url, stream in ways[index : index + 1 + twice]
            ]
            while not self._stop.wait(pauses * _PAUSE_SECONDS * rng.random()):
                if self._rounds[index] == _MOST_ROUNDS:
                    return True
                sent = [
                    each | {"model": "arx-twin", "likelihoods": [rng.random() for _ in range(4)]}
                    for each in members(self._rounds[index] + 1)
                ]
                for decisions in pool.map(_observe, clients, itertools.repeat(sent)):
                    for each, decision in zip(sent, decisions, strict=True):
                        assert isinstance(decision, tc.Decision), decision
                        self._told[each["twin"]].append((tuple(each["likelihoods"]), decision))
                self._rounds[index] += 1
        return False

    def audit(self, url):
        """Count acknowledged steps; those lost, doubled or stored otherwise; and wrong beliefs."""
        tally = Counter(dict.fromkeys(("acknowledged", "lost", "doubled", "wrong"), 0))
        with tc.Client(url) as client:
            for twin, told in self._told.items():
                history = client.twin(twin).history()
                stored = {tuple(entry.likelihoods.values()): entry for entry in history}
                acknowledged = {likelihoods for likelihoods, _ in told}
                tally["acknowledged"] += len(acknowledged)
                tally["lost"] += len(acknowledged - stored.keys())
                tally["doubled"] += len(history) - len(stored)
                tally["wrong"] += _wrong_beliefs(history) + sum(
                    not vars(stored[key]).items() >= (vars(decision) | {"repeated": False}).items()
                    for key, decision in told
                    if key in stored
                )
        return tally


def _observe(client, sent):
    if len(sent) > 1:
        return client.observe_many(sent)
    [fields] = map(dict, sent)
    return [client.twin(fields.pop("twin"), model=fields.pop("model")).observe(**fields)]


def _wrong_beliefs(history):
    """Against Bayes' rule, one step at a time and in closed loop."""
    belief, action, wrong = MODEL.initial_belief, MODEL.idle_action, 0
    for entry in history:
        belief = belief @ MODEL.transitions[MODEL.actions.find(action)]
        belief = belief * list(entry.likelihoods.values())
        belief, action = belief / belief.sum(), entry.action
        wrong += not np.allclose(belief, list(entry.belief.values()), rtol=0, atol=1e-9)
    return wrong


def torn(http):
    """Whether a part of the fleet's batch is stored without the rest."""
    steps = http.post("/v1/fleet/steps", json={"twins": _FLEET}).raise_for_status().json()["steps"]
    return len(set(steps.values())) > 1
