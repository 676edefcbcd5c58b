"""The one call that asks any controller for its action, in Python or in compiled code."""

from twinmend.arrays import Floats
from twinmend.controllers.policies import POLICY_ACTS
from twinmend.controllers.registry import CONTROLLERS
from twinmend.controllers.rule import Act, Percept, Rule, kind_of
from twinmend.portable import portable


@portable
def _unknown(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
    if rule.kind >= 0:  # always; but numba needs a `return` to infer the type
        raise ValueError("the rule's function is in no table of controllers")
    return 0


def _preceded(others: Act, first: Act) -> Act:
    kind = kind_of(first)

    def dispatch(rule: Rule, memory: Floats, percept: Percept, scratch: Floats) -> int:
        if rule.kind == kind:
            return first(rule, memory, percept, scratch)
        return others(rule, memory, percept, scratch)

    dispatch.__qualname__ += f"-{kind}"  # numba names compiled code after it
    return portable(dispatch)


_ACTS = dict.fromkeys([*POLICY_ACTS, *(kind.act for kind in CONTROLLERS.values() if kind.act)])
act: Act = _unknown
for _each in reversed(_ACTS):
    act = _preceded(act, _each)
