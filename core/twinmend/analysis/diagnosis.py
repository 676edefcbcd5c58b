"""Signs that a model, or its policy, is not what its author meant."""

from collections.abc import Iterator

import numpy as np

from twinmend.arrays import normalised
from twinmend.errors import shown
from twinmend.model.model import Model
from twinmend.policies.policy import Policy
from twinmend.solvers.mdp import MdpSolution

_UNINFORMATIVE = 0.01  # the largest difference between states in the chance of any label
_DEPTH = 300
_BEAM = 16
_NAMED = 5


def diagnose(policy: Policy, mdp: MdpSolution) -> list[str]:
    return [*_labels(policy.model.as_solved), *_repairs(policy.model), *_one_action(policy, mdp)]


def _labels(model: Model) -> Iterator[str]:
    if len(model.states) > 1 and np.ptp(model.confusion, axis=1).max() < _UNINFORMATIVE:
        yield (
            "The labels tell nothing: every state gives each of them about equally often, so the "
            "policy can act only on the passage of time. Check the rows of `confusion`."
        )


def _repairs(model: Model) -> Iterator[str]:
    """A fault is repairable if an action changes its course, and the nominal state can follow."""
    possible = model.transitions.sum(axis=0) > 0
    leads_home = np.arange(len(model.states)) == model.nominal
    while (more := possible[:, leads_home].any(axis=1) & ~leads_home).any():
        leads_home |= more
    changed = np.ptp(model.transitions, axis=0).max(axis=1) > 1e-12
    nominal = shown(model.nominal_state)
    causes = {
        f"no sequence of actions leads from there to {nominal}": ~leads_home,
        "no action changes what happens there": leads_home & ~changed,
    }
    for cause, faulty in causes.items():
        names = [shown(model.states[s]) for s in np.flatnonzero(faulty) if s != model.nominal]
        if names:
            others = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
            yield f"There is no repair for {', '.join(names[:_NAMED])}{others}: {cause}."


def _one_action(policy: Policy, mdp: MdpSolution) -> Iterator[str]:
    model = policy.model
    action = int(policy.choose(model.initial_belief[None]).actions[0])
    if len(model.actions) == 1 or model.horizon or _ever_changes(policy, action):
        return
    if (mdp.actions == action).all():
        why = "even for a known state it is best, so other actions cost more than they gain"
    else:
        state = int((mdp.actions != action).argmax())
        why = (
            f"{shown(model.actions[mdp.actions[state]])} would pay in "
            f"{shown(model.states[state])}, but no run of labels makes that state likely enough"
        )
    yield f"The policy always chooses {shown(model.actions[action])}: {why}."


def _ever_changes(policy: Policy, action: int) -> bool:
    """Follow the runs of labels that point most strongly to each state."""
    model = policy.model.as_solved
    beliefs = model.initial_belief[None]
    for _ in range(_DEPTH):
        joint = (beliefs @ model.transitions[action])[:, None] * model.confusion[action].T
        beliefs = normalised(joint[joint.any(axis=2)])
        if (policy.choose(beliefs).actions != action).any():
            return True
        beliefs = beliefs[np.unique(beliefs.argmax(axis=0))[:_BEAM]]
    return False
