"""Who may ask for what. A route declares its scopes with `open_to`; `admin` may do anything."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeVar
from urllib.parse import urlsplit

from twinmend.errors import shown
from twinmend_service.access import EVERYTHING, Grant, Keys, Scope, is_loopback
from twinmend_service.errors import ForbiddenError, UnauthorizedError
from twinmend_service.settings import Settings

PROBES = ("/healthz", "/readyz")

_Endpoint = TypeVar("_Endpoint")
_NOTHING = Grant(frozenset())


def open_to(*scopes: Scope) -> Callable[[_Endpoint], _Endpoint]:
    """Declare the scopes of which a key needs one. With none, the route needs no key.

    Without this, a GET takes `read` and anything else `admin`. With `observe`, a key's prefix
    applies to the `id` in the route's path.
    """

    def declared(endpoint: _Endpoint) -> _Endpoint:
        vars(endpoint)["scopes"] = [*scopes, "admin"] if scopes else []
        return endpoint

    return declared


public = open_to()


def scopes_of(route: Any, method: str) -> list[str]:
    """Return the scopes of which a request needs one; none if it is public."""
    endpoint = getattr(route, "endpoint", None) or getattr(route, "app", None)
    usual = ["read", "admin"] if method == "GET" else ["admin"]
    return getattr(endpoint, "scopes", usual)


class Authorizer:
    def __init__(self, settings: Settings, keys: Keys, routes: Iterable[Any]) -> None:
        self._keys = keys
        self._hosts = set(settings.allowed_hosts.lower().replace(",", " ").split())
        self._any_host = settings.allow_anonymous and not self._hosts
        self._routes: dict[str, list[Any]] = {}  # by method, in the order in which they match
        for route in routes:
            is_socket = not hasattr(route, "methods") and hasattr(route, "endpoint")
            for method in ["WS"] if is_socket else getattr(route, "methods", ["GET"]):
                self._routes.setdefault(method, []).append(route)

    def admit(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Grant:
        """Return what the caller may do, or raise if that does not include this request."""
        if not self._keys:
            if path not in PROBES:
                self._check_site(headers.get(b"host", b""), headers.get(b"origin"))
            return EVERYTHING
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        grant = self._keys.find(token.strip()) if scheme.lower() == b"bearer" else None
        if grant is EVERYTHING:
            return grant
        route, parameters = self._route(method, path)
        if not (needed := scopes_of(route, method)):
            return grant or _NOTHING
        if grant is None:
            fault = "the API key is not valid" if token else "an API key is needed"
            raise UnauthorizedError(f"{fault}; send it as `Authorization: Bearer KEY`")
        if grant.scopes.isdisjoint(needed):
            raise ForbiddenError(f"this needs a key with the scope {' or '.join(needed)}")
        if "id" in parameters and (refusal := grant.refusal(parameters["id"])):
            raise refusal
        return grant

    def _route(self, method: str, path: str) -> tuple[Any, Mapping[str, str]]:
        for route in self._routes.get(method, ()):
            if found := route.path_regex.match(path):
                return route, found.groupdict()
        return None, {}

    def _check_site(self, host: bytes, origin: bytes | None) -> None:
        """Without keys, a web page elsewhere could otherwise act through its visitor's browser."""
        name, local = _host_name(host)
        if not (local or self._any_host or name in self._hosts):
            raise ForbiddenError(
                f"without API keys, the host {shown(name)} is not served; use localhost, or list "
                "it in TWINMEND_ALLOWED_HOSTS"
            )
        if origin is not None and origin.lower().partition(b"://")[2] != host.lower():
            raise ForbiddenError("without API keys, requests from another origin are refused")


@lru_cache(maxsize=16)
def _host_name(host: bytes) -> tuple[str, bool]:
    try:
        name = urlsplit(f"//{host.decode('latin-1')}").hostname or ""
    except ValueError:
        return "", False
    return name, is_loopback(name)
