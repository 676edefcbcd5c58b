"""PBVI, the learners and the simulator, in CPU time once compiled."""

import statistics
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

import twinmend
from tests.support.server import command
from twinmend.solvers.options import Options
from twinmend.solvers.pbvi import pbvi

# Seconds that the authors' R code takes: the first two measured, the learners' as they report.
IN_R = {"pbvi": 12.3, "trajectories": 1.3, "q_learning": 25.0, "reinforce": 50.0}


def cpu(work, rounds=5):
    times = []
    for _ in range(rounds + 1):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return statistics.median(times[1:])  # the first may compile


def numpy_loop(model, policy, count, steps=1000):
    """`per_step` as one would first write it, vectorised over the trajectories."""
    rng = np.random.default_rng(0)
    next_state, label_of = model.transitions.cumsum(axis=2), model.confusion.cumsum(axis=2)
    states, returns = np.zeros(count, dtype=int), np.zeros(count)
    beliefs = np.tile(model.initial_belief, (count, 1))
    for step in range(steps):
        actions = policy.alpha_actions[(beliefs @ policy.alpha_vectors.T).argmax(axis=1)]
        returns += model.discount**step * model.rewards[actions, states]
        states = (next_state[actions, states] > rng.random((count, 1))).argmax(axis=1)
        labels = (label_of[actions, states] > rng.random((count, 1))).argmax(axis=1)
        beliefs = np.einsum("ns,nst->nt", beliefs, model.transitions[actions])
        beliefs *= model.confusion[actions, :, labels]
        beliefs /= beliefs.sum(axis=1, keepdims=True)
    return returns.mean()


def main():
    threadpool_limits(1)
    model = twinmend.load_model("arx-twin")
    papers, optimal = twinmend.solve(model, "pbvi"), twinmend.solve(model)

    def simulate(policy, count, protocol="per_step"):
        return lambda: twinmend.simulate(
            model, [policy], protocol=protocol, trajectories=count, samples=0
        )

    ours = {
        "pbvi": cpu(lambda: pbvi(model, Options(), sweeps=471, patience=471)),
        "trajectories": cpu(simulate(papers, 1000, "per_event")),
        "q_learning": cpu(lambda: twinmend.train(model, "q_learning", protocol="per_event")),
        "reinforce": cpu(lambda: twinmend.train(model, "reinforce", protocol="per_event")),
    }
    for name, seconds in ours.items():
        print(f"{name}: {seconds * 1000:.1f} ms, {IN_R[name] / seconds:.0f} times faster than R")

    for name, policy in (("pomdp", optimal), ("pbvi", papers)):
        compiled = cpu(simulate(policy, 5000))
        plain = cpu(lambda policy=policy: numpy_loop(model, policy, 5000), rounds=2)
        print(
            f"per_step, {name}: {compiled * 200:.0f} ns a step, {plain / compiled:.1f} times NumPy"
        )
    scaling = cpu(simulate(optimal, 50_000), rounds=2) / cpu(simulate(optimal, 5000))
    print(f"ten times the trajectories: {scaling:.1f} times as long")

    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command("reproduce", "--output", folder)
        print(f"reproduce: {time.perf_counter() - began:.0f} s on the clock")


if __name__ == "__main__":
    main()
