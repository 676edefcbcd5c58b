"""Label streams of idle twins, from a sound classifier or a faulty one."""

import numpy as np

from tests.support.fleet import Fleet


def replacing(share, other):
    return lambda rng, labels, last: np.where(
        rng.random(len(labels)) < share, other(rng, last), labels
    )


FAULTS = {
    "a fifth of the labels are random": replacing(
        0.2, lambda rng, last: rng.integers(4, size=len(last))
    ),
    "stuck on Nominal": replacing(1, lambda rng, last: 0),
    "stuck on SensorNoisy": replacing(1, lambda rng, last: 1),
    "labels repeat with probability 0.6": replacing(0.6, lambda rng, last: last),
}


def label_stream(model, twins, steps, fault=None, seed=0):
    """Return `labels[step, twin]`."""
    rng, states = np.random.default_rng(seed), np.full(twins, model.nominal)
    moves, labels = (
        model.transitions[model.idle].cumsum(axis=1),
        model.confusion[model.idle].cumsum(axis=1),
    )
    stream = np.zeros((steps, twins), dtype=int)
    for step in range(steps):
        states = (moves[states] > rng.random((twins, 1))).argmax(axis=1)
        given = (labels[states] > rng.random((twins, 1))).argmax(axis=1)
        stream[step] = fault(rng, given, stream[step - 1]) if fault else given
    return stream


def first_alarms(model, labels):
    """The step at which each twin's flag first rises, given `labels[step, twin]`."""
    count = labels.shape[1]
    fleet, alarms = Fleet(model, count), np.full(count, np.inf)
    for step, now in enumerate(labels):
        alarms[fleet.see(np.zeros(count, dtype=int), now).misfit & np.isinf(alarms)] = step
    return alarms
