"""A client for the twinmend service.

with twinmend_client.Client("http://127.0.0.1:8000") as client:
    twin = client.twin("pump-7", model="arx-twin")
    twin.observe("Drift").action
"""

from twinmend_client._client import AsyncClient, Client
from twinmend_client._errors import (
    ApiError,
    ConflictError,
    IdempotencyConflictError,
    InvalidModelError,
    InvalidObservationError,
    InvalidPolicyError,
    InvalidRequestError,
    JobFailedError,
    JobNotFinishedError,
    JobNotFoundError,
    ModelFailedError,
    ModelInUseError,
    ModelMismatchError,
    ModelNotFoundError,
    ModelNotReadyError,
    NotFoundError,
    OverloadedError,
    PolicyInUseError,
    PolicyNotFoundError,
    StepConflictError,
    StoreUnavailableError,
    TooLargeError,
    TwinmendError,
    TwinNotFoundError,
    UnavailableError,
    UnreachableError,
    WaitTimeoutError,
)
from twinmend_client._records import (
    Advice,
    Decision,
    HistoryEntry,
    Job,
    ModelVersion,
    Observation,
    Policy,
    TwinState,
)
from twinmend_client._twin import AsyncTwin, Twin

__version__ = "0.1.0"

__all__ = [
    "Advice",
    "ApiError",
    "AsyncClient",
    "AsyncTwin",
    "Client",
    "ConflictError",
    "Decision",
    "HistoryEntry",
    "IdempotencyConflictError",
    "InvalidModelError",
    "InvalidObservationError",
    "InvalidPolicyError",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "JobNotFinishedError",
    "JobNotFoundError",
    "ModelFailedError",
    "ModelInUseError",
    "ModelMismatchError",
    "ModelNotFoundError",
    "ModelNotReadyError",
    "ModelVersion",
    "NotFoundError",
    "Observation",
    "OverloadedError",
    "Policy",
    "PolicyInUseError",
    "PolicyNotFoundError",
    "StepConflictError",
    "StoreUnavailableError",
    "TooLargeError",
    "Twin",
    "TwinNotFoundError",
    "TwinState",
    "TwinmendError",
    "UnavailableError",
    "UnreachableError",
    "WaitTimeoutError",
]
