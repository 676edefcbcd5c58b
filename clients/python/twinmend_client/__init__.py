"""A client for the twinmend service.

with twinmend_client.Client("http://127.0.0.1:8000") as client:
    twin = client.twin("pump-7", model="arx-twin")
    twin.observe("Drift").action
"""

from twinmend_client._client import AsyncClient, Client
from twinmend_client._errors import (
    ApiError,
    ConflictError,
    InvalidModelError,
    InvalidObservationError,
    InvalidRequestError,
    ModelFailedError,
    ModelInUseError,
    ModelMismatchError,
    ModelNotFoundError,
    ModelNotReadyError,
    NotFoundError,
    OverloadedError,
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
    "InvalidModelError",
    "InvalidObservationError",
    "InvalidRequestError",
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
