"""Queries on policies, and on the model documents that they and model versions share."""

import time
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from twinmend_service.storage.documents import Document, PackedPolicy
from twinmend_service.storage.schema import documents, policies, twins, versions


def add_document(connection: Connection, document: Document) -> None:
    known = select(documents.c.digest).where(documents.c.digest == document.digest)
    if connection.scalar(known) is None:
        connection.execute(insert(documents).values(document._asdict()))


def document(connection: Connection, digest: str) -> Document:
    return Document(
        *connection.execute(select(documents).where(documents.c.digest == digest)).one()
    )


def add(connection: Connection, policy: PackedPolicy, *, standalone: bool) -> None:
    if get(connection, policy.id) is None:
        add_document(connection, policy.document)
        columns = {
            "document": policy.document.digest,
            "standalone": standalone,
            "created_at": time.time(),
        }
        connection.execute(insert(policies).values(policy._asdict() | columns))
    elif standalone:
        connection.execute(
            update(policies).where(policies.c.id == policy.id).values(standalone=True)
        )


_DESCRIBED = select(
    policies.c.id,
    policies.c.document,
    policies.c.created_at,
    policies.c.summary,
    documents.c.fingerprint,
).join(documents)


def get(connection: Connection, policy_id: str) -> Row[*tuple[Any, ...]] | None:
    return connection.execute(_DESCRIBED.where(policies.c.id == policy_id)).first()


def listed(connection: Connection, *, after: str, limit: int) -> Sequence[Row[*tuple[Any, ...]]]:
    query = _DESCRIBED.where(policies.c.id > after).order_by(policies.c.id).limit(limit)
    return connection.execute(query).all()


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(policies)).scalar_one()


def with_document(connection: Connection, policy_id: str) -> tuple[bytes, bytes]:
    """Return the document of a policy's model, and the policy's body."""
    query = select(documents.c.body, policies.c.body).join(documents)
    document, body = connection.execute(query.where(policies.c.id == policy_id)).one()
    return document, body


def release(connection: Connection, policy_id: str) -> None:
    connection.execute(update(policies).where(policies.c.id == policy_id).values(standalone=False))


def remove_unused(connection: Connection, ids: Collection[str]) -> None:
    """Delete those of these policies that nothing needs, and the documents that nothing needs."""
    connection.execute(
        delete(policies).where(
            policies.c.id.in_(ids),
            ~policies.c.standalone,
            ~select(versions).where(versions.c.policy == policies.c.id).exists(),
            ~select(twins).where(twins.c.policy == policies.c.id).exists(),
        )
    )
    connection.execute(
        delete(documents).where(
            documents.c.digest.not_in(select(versions.c.document)),
            documents.c.digest.not_in(select(policies.c.document)),
        )
    )
