"""Logs go to standard error: JSON lines for a service, plain lines for a person at a terminal."""

import logging
import sys
from contextlib import suppress

import structlog


class _Lines:
    """A full disk or a closed pipe under the log must not stop a machine."""

    def _write(self, line: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = _write


def _plain(_logger: object, _level: str, event: structlog.typing.EventDict) -> str:
    head = f"{event.pop('timestamp')[11:19]} {event.pop('level'):7} {event.pop('event')}"
    return " ".join([head, *(f"{key}={value!r}" for key, value in event.items())])


def configure_logs(**context: object) -> None:
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=not sys.stderr.isatty()),
            structlog.processors.format_exc_info,
            _plain if sys.stderr.isatty() else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _Lines(),
    )
    structlog.contextvars.bind_contextvars(**context)
    # The links say in one sentence what these libraries would say in a traceback for each try.
    for library in ("asyncua", "mqtt"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
