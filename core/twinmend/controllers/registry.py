"""Controllers by name, with their options."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Indices
from twinmend.controllers.dwell import DWELL_STEPS
from twinmend.controllers.labels import k_step_rule, raw_label_rule
from twinmend.controllers.rule import KNOWN_STATE, Rule, make_rule
from twinmend.controllers.topsis import fits, topsis_rule
from twinmend.errors import InputError, shown
from twinmend.model.model import Model
from twinmend.names import Names, suggestion
from twinmend.policies.policy import Policy

OPTIONS: Mapping[str, tuple[str, ...]] = {
    "mdp": (),
    "pomdp": (),
    "pbvi": (),
    "qmdp": (),
    "q_learning": ("episodes",),
    "reinforce": ("episodes",),
    "raw_label": (),
    "k_step": ("k", "dwell"),
    "topsis": ("dwell",),
    "no_intervention": (),
}
SOLVED = {"pomdp": "auto", "pbvi": "pbvi", "qmdp": "qmdp"}  # with their solvers
LEARNED = ("q_learning", "reinforce")
HEURISTICS = ("raw_label", "k_step", "topsis")

_NAMES = Names(OPTIONS, "controller")
_KEYS = ("name", "title", "policy", "k", "dwell", "episodes")

ControllerLike = str | Policy | Mapping[str, Any]
"""A controller's name, a policy, or a mapping with `name` or `policy` and any options."""


@dataclass(frozen=True)
class Controller:
    name: str
    title: str  # its key in results
    policy: Policy | None = None
    k: int | None = None
    dwell: float | None = None  # seconds
    episodes: int | None = None

    def rule(self, model: Model, mdp_actions: Indices) -> Rule:
        """Return the controller's definition. Its policy or its k must be known by now."""
        dwell = DWELL_STEPS if self.dwell is None else self.dwell / model.dt
        if self.policy is not None:
            return self.policy.rule()
        match self.name:
            case "mdp":
                return make_rule(KNOWN_STATE, actions=mdp_actions)
            case "no_intervention":
                return make_rule(KNOWN_STATE, actions=np.full(len(model.states), model.idle))
            case "raw_label":
                return raw_label_rule(model, mdp_actions)
            case "k_step" if self.k is not None:
                return k_step_rule(model, mdp_actions, self.k, dwell)
            case "topsis":
                return topsis_rule(model, dwell)
        raise InputError(f"`{self.name}` is not ready to run")


def default_controllers(model: Model) -> list[str]:
    usual = ["mdp", "pomdp", "qmdp", "raw_label", "k_step", "topsis", "no_intervention"]
    return [name for name in usual if name != "topsis" or fits(model)]


def read_controllers(given: Sequence[ControllerLike], model: Model) -> list[Controller]:
    """Check controllers against a model, and give each a title of its own."""
    if isinstance(given, str) or not given:
        raise InputError("controllers: expected a list of one or more")
    controllers = [read_controller(each, model) for each in given]
    plain = [controller.title for controller in controllers]
    titled = [_with_options(c) if plain.count(c.title) > 1 else c for c in controllers]
    titles = [controller.title for controller in titled]
    for title in titles:
        if titles.count(title) > 1:
            raise InputError(f"two controllers are called {shown(title)}; give one a `title`")
    return titled


def read_controller(given: ControllerLike, model: Model) -> Controller:
    if not isinstance(given, Mapping):
        given = {"policy": given} if isinstance(given, Policy) else {"name": given}
    options = {key: value for key, value in given.items() if value is not None}
    for key in options:
        if key not in _KEYS:
            raise InputError(f"unknown option {shown(key)}; {suggestion(key, _KEYS)}")
    policy, title = options.pop("policy", None), options.pop("title", None)
    if policy is None:
        name = _NAMES[fields.index(options.pop("name", None), "controllers", _NAMES)]
    elif not isinstance(policy, Policy):
        raise InputError(f"policy: expected a policy, got {shown(policy)}")
    else:
        name = fields.name(options.pop("name", policy.solver), "name")
        ours, its = ((each.states, each.actions, each.labels) for each in (model, policy.model))
        if ours != its:
            raise InputError(f"the policy {shown(name)} is for other states, actions or labels")
    for key in options:
        if policy is not None or key not in OPTIONS[name]:
            raise InputError(f"the controller {shown(name)} has no option `{key}`")
    if name == "topsis" and policy is None:
        topsis_rule(model, 0)
    checked: dict[str, Any] = {
        key: fields.within(value, key, 0) if key == "dwell" else fields.whole(value, key, 1)
        for key, value in options.items()
    }
    return Controller(name, fields.name(title or name, "title"), policy, **checked)


def _with_options(controller: Controller) -> Controller:
    values = {key: getattr(controller, key) for key in OPTIONS.get(controller.name, ())}
    given = [f"{key}={value:g}" for key, value in values.items() if value is not None]
    title = f"{controller.title} ({', '.join(given)})" if given else controller.title
    return dataclasses.replace(controller, title=title)
