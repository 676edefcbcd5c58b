"""Who may ask for what. Whatever is not listed here needs the scope `admin`."""

import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import urlsplit

from twinmend.errors import shown
from twinmend_service.access import EVERYTHING, Grant, Keys, is_loopback
from twinmend_service.errors import ForbiddenError, UnauthorizedError
from twinmend_service.settings import Settings

PROBES = ("/healthz", "/readyz")

_PUBLIC = re.compile(r"(GET|HEAD) (/|/healthz|/readyz|/docs|/openapi\.json|/static/.*)")
_READ = re.compile(r"(GET|HEAD) .*|POST /v1/policies/[^/]+/decide")
_OBSERVE = re.compile(
    r"POST /v1/observations|WS /v1/stream|(?:POST|GET|PUT) /v1/twins/(?P<twin>[^/]+)"
    r"(?:/observations|/reset|/history|/history\.csv|/summary)?"
)
_NOTHING = Grant(frozenset())


def scopes_for(request: str) -> list[str]:
    """Return the scopes of which "METHOD /path" needs one; none if it is public."""
    if _PUBLIC.fullmatch(request):
        return []
    patterns = {"read": _READ, "observe": _OBSERVE}
    return [*(scope for scope, pattern in patterns.items() if pattern.fullmatch(request)), "admin"]


class Authorizer:
    def __init__(self, settings: Settings, keys: Keys) -> None:
        self._keys = keys
        self._hosts = set(settings.allowed_hosts.lower().replace(",", " ").split())
        self._any_host = settings.allow_anonymous and not self._hosts

    def admit(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Grant:
        """Return what the caller may do, or raise if that does not include this request."""
        if not self._keys:
            if path not in PROBES:
                self._check_site(headers.get(b"host", b""), headers.get(b"origin"))
            return EVERYTHING
        request = f"{method} {path}"
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        grant = self._keys.find(token.strip()) if scheme.lower() == b"bearer" else None
        if grant is None:
            if _PUBLIC.fullmatch(request):
                return _NOTHING
            fault = "the API key is not valid" if token else "an API key is needed"
            raise UnauthorizedError(f"{fault}; send it as `Authorization: Bearer KEY`")
        if "observe" in grant.scopes and (observing := _OBSERVE.fullmatch(request)):
            if observing["twin"] and (refusal := grant.refusal(observing["twin"])):
                raise refusal
        elif (needed := scopes_for(request)) and grant.scopes.isdisjoint(needed):
            raise ForbiddenError(f"this needs a key with the scope {' or '.join(needed)}")
        return grant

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
