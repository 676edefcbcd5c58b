"""Stored policies."""

from typing import Annotated, Any

from fastapi import Query, Request, Response

from twinmend.model.loading import BUILTIN
from twinmend.policies.files import PolicyFormat
from twinmend_service import errors
from twinmend_service.api import examples
from twinmend_service.api.authorization import open_to
from twinmend_service.api.bodies import JsonBody, download, named_examples, read_body, reply
from twinmend_service.api.operations import (
    Explain,
    IdCursor,
    Limit,
    Services,
    operation,
    path_id,
    resource,
)
from twinmend_service.models.views import Answer, Question, StoredPolicy
from twinmend_service.wire import ID_PATTERN, Page

router = resource("Policies")

PolicyId = Annotated[
    str, path_id("The `policy` of a model or a decision.", str(examples.POLICY["id"]))
]

_QUESTION = JsonBody(Question, for_arx_twin={"belief": {"Nominal": 0.8, "SensorNoisy": 0.2}})
_ALPHA = "0\n68.04 -32.11 -46.16 -41.69\n"
_FILE = {
    "required": True,
    "content": {
        "text/plain": {
            "schema": {"type": "string"},
            "examples": named_examples({"never_act": _ALPHA}),
        },
        "application/json": {"schema": {"type": "object"}, "examples": {}},
    },
}
_MISSING = [errors.PolicyNotFoundError]


@router.post(
    "/policies",
    **operation(
        StoredPolicy,
        examples.POLICY,
        statuses={201: "The policy was stored."},
        refusals=[errors.ModelNotFoundError, errors.InvalidPolicyError, errors.LimitReachedError],
        extra={"requestBody": _FILE},
    ),
)
async def import_policy(
    request: Request,
    service: Services,
    model: Annotated[str, Query(pattern=ID_PATTERN, description="Its model.")] = BUILTIN,
) -> Response:
    """Store an exported policy, or pomdp-solve's `.alpha` file, for twins to pin.

    One that was not made for the model's active version is refused.
    """
    content = await read_body(request)
    return reply(
        await service.policies.add(await service.catalog.active_model(model), content), 201
    )


@router.get("/policies", **operation(Page[StoredPolicy], examples.page_of(examples.POLICY)))
async def list_policies(service: Services, cursor: IdCursor = None, limit: Limit = 100) -> Response:
    """List the policies of models, of jobs and of imports."""
    return reply(await service.policies.list(cursor or "", limit))


@router.get("/policies/{id}", **operation(StoredPolicy, examples.POLICY, refusals=_MISSING))
async def get_policy(id: PolicyId, service: Services) -> Response:
    """Get what is known of a policy: its solver, its value and its bounds."""
    return reply(await service.policies.get(id))


@router.post(
    "/policies/{id}/decide",
    **operation(Answer, examples.ANSWER, body=_QUESTION, refusals=_MISSING),
)
@open_to("read")
async def decide(
    id: PolicyId, request: Request, service: Services, explain: Explain = False
) -> Response:
    """Get the action for a belief that you keep yourself. Nothing is stored."""
    return reply(await service.policies.decide(id, await _QUESTION.read(request), explain=explain))


@router.get(
    "/policies/{id}/export",
    **operation(
        dict[str, Any], {"kind": "alpha_vectors"}, media_type="text/plain", refusals=_MISSING
    ),
)
async def export_policy(id: PolicyId, service: Services, format: PolicyFormat = "json") -> Response:
    """Get a policy as a file: JSON, or the `.alpha` text of pomdp-solve."""
    media_type = "application/json" if format == "json" else "text/plain"
    return download(await service.policies.export(id, format), media_type, f"{id}.{format}")


@router.delete("/policies/{id}", **operation(refusals=[*_MISSING, errors.PolicyInUseError]))
async def delete_policy(id: PolicyId, service: Services) -> None:
    """Delete a policy that came from a job or an import, and that no twin has pinned."""
    await service.policies.delete(id)
