"""Log lines as JSON or as text, each with the id of the request that caused it."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"request_id": request_id.get(), **getattr(record, "fields", {})}
        fields = {name: value for name, value in fields.items() if value is not None}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            return json.dumps(head | fields | ({"exception": trace} if trace else {}))
        pairs = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
        return f"{time} {record.levelname} {record.getMessage()}{pairs}" + (
            f"\n{trace}" if trace else ""
        )


def configure_logs(format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(format == "json" or (format == "auto" and not sys.stderr.isatty()))
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("twinmend_service").setLevel(logging.INFO)
