"""The `volsmith` command: finds the subcommands, and turns errors into one line.

Imports wait until `main` is running, so that an early Ctrl-C is as quiet as a late one.
"""

import sys
from typing import TYPE_CHECKING, Annotated

from volsmith.errors import INTERRUPTED_STATUS, VolsmithError

if TYPE_CHECKING:
    import typer


def application() -> "typer.Typer":
    import importlib
    import pkgutil

    import typer

    from volsmith.cli import commands

    app = typer.Typer(
        help="Implied forwards, arbitrage-free volatility surfaces and prices from option quotes.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    version = typer.Option("--version", help="Print the version.", callback=_print_version)

    @app.callback()
    def options(_: Annotated[bool, version] = False) -> None:
        """Gives typer the options that come before a command."""

    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(
            importlib.import_module(f"{commands.__name__}.{module.name}").command
        )
    return app


def main() -> None:
    try:
        application()(prog_name="volsmith")
    except (VolsmithError, OSError) as error:
        from volsmith.cli.terminal import complain

        complain(str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED_STATUS)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from volsmith.version import __version__

        print(f"volsmith {__version__}")
        sys.exit(0)
