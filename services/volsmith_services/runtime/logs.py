"""JSON logs on standard error, a line an event, with every known secret masked."""

import json
import logging
import sys
from collections.abc import Iterable
from typing import Any

import structlog
from structlog.typing import EventDict, Processor

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def configure_logs(level: str, service: str, secrets: Iterable[str]) -> None:
    hidden = sorted(secrets, key=len, reverse=True)

    def render(_logger: Any, _method: str, event: EventDict) -> str:
        return json.dumps({"service": service} | {key: masked(event[key]) for key in event})

    def masked(value: object) -> object:
        if isinstance(value, int | float | None):
            return value
        text = " ".join([str(value), *getattr(value, "__notes__", ())])
        for secret in hidden:
            text = text.replace(secret, "***")
        return text

    steps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("iso"),
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    # Libraries log through the standard module, and get the same treatment.
    formatter = structlog.stdlib.ProcessorFormatter(
        foreign_pre_chain=steps,
        processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
    )
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
