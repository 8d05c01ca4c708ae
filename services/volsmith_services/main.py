"""The `volsmith-server` command.

Imports wait until `main` is running, so that Ctrl-C during start-up is quiet.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from volsmith.errors import INTERRUPTED_STATUS, ServiceError, VolsmithError

if TYPE_CHECKING:
    from volsmith_services.runtime.settings import Settings

ROLES = ("all", "forwards", "calibration", "surface", "pricing")


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        _start(sys.argv[1:] if arguments is None else arguments)
    except (VolsmithError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:  # Before the server has started to handle signals itself.
        sys.exit(INTERRUPTED_STATUS)


def _start(arguments: Sequence[str]) -> None:
    from volsmith_services.runtime.logs import configure_logs
    from volsmith_services.runtime.settings import load_settings

    flags = vars(parser().parse_args(arguments))
    command = flags.pop("command")
    settings = load_settings(flags)
    configure_logs(settings.log_level, command, settings.secrets)
    if command == "migrate":
        _migrate(settings)
    else:
        sys.exit(_run(command, settings, arguments))


def parser() -> argparse.ArgumentParser:
    from volsmith_services.runtime.settings import TOKENS, Settings, flag, variable

    found = argparse.ArgumentParser(
        prog="volsmith-server",
        description="Runs Volsmith's gRPC services. A flag such as --port can also be set as "
        "VOLSMITH_PORT.",
        epilog=f"Tokens come only from {', '.join(map(variable, TOKENS))}, or --secrets-dir.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    found.add_argument(
        "command",
        choices=(*ROLES, "migrate"),
        help="The services to run. migrate brings the store's schema up to date, and exits.",
    )
    for name, field in Settings.model_fields.items():
        if name in TOKENS:
            continue
        default = field.default.get_secret_value() if name == "store" else field.default
        text = field.description if default is None else f"{field.description} [{default}]"
        if field.annotation is bool:
            found.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=text)
        else:
            found.add_argument(flag(name), metavar=name.rpartition("_")[2].upper(), help=text)
    return found


def _run(role: str, settings: "Settings", arguments: Sequence[str]) -> int:
    from volsmith_services.assembly import assemble
    from volsmith_services.runtime import supervisor, tracing
    from volsmith_services.runtime.server import Application, serve

    settings.require_safe_to_listen()
    index = supervisor.process_index()
    if index is not None:
        supervisor.stop_with_supervisor()
    elif settings.processes > 1:
        return supervisor.supervise([sys.executable, "-P", "-m", __package__, *arguments], settings)
    application = Application()
    with application.cleanup:
        if settings.otlp_endpoint:
            application.cleanup.callback(tracing.configure_tracing(settings.otlp_endpoint, role))
        assemble(role, settings, application)
        serve(application, settings, serves_metrics=not index)
    return 0


def _migrate(settings: "Settings") -> None:
    from volsmith_services.assembly import open_store
    from volsmith_services.runtime.logs import log
    from volsmith_services.store import migrations

    try:
        log.info("migrated", schema=migrations.prepare(open_store(settings, migrate=True)))
    except ServiceError as error:
        log.error("the store can't be reached", error=error)
        sys.exit(1)
