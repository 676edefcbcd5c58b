"""Stored policies."""

from typing import Annotated

from fastapi import Request, Response

from twinmend_service import errors
from twinmend_service.api import examples
from twinmend_service.api.bodies import JsonBody, reply
from twinmend_service.api.operations import Explain, Services, operation, path_id, resource
from twinmend_service.models.views import Answer, Question, StoredPolicy

router = resource("Policies")

PolicyId = Annotated[
    str, path_id("The `policy` of a model or a decision.", str(examples.POLICY["id"]))
]

_QUESTION = JsonBody(Question, for_arx_twin={"belief": {"Nominal": 0.8, "SensorNoisy": 0.2}})
_MISSING = [errors.PolicyNotFoundError]


@router.get("/policies/{id}", **operation(StoredPolicy, examples.POLICY, refusals=_MISSING))
async def get_policy(id: PolicyId, service: Services) -> Response:
    """Get what is known of a policy: its solver, its value and its bounds."""
    return reply(await service.policies.get(id))


@router.post(
    "/policies/{id}/decide",
    **operation(Answer, examples.ANSWER, body=_QUESTION, refusals=_MISSING),
)
async def decide(
    id: PolicyId, request: Request, service: Services, explain: Explain = False
) -> Response:
    """Get the action for a belief that you keep yourself. Nothing is stored."""
    return reply(await service.policies.decide(id, await _QUESTION.read(request), explain=explain))
