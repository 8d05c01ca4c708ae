"""The `volsmith` command: finds the subcommands, and turns errors into one line."""

import importlib
import pkgutil
import sys

import typer

from volsmith.cli import commands
from volsmith.cli.terminal import printable
from volsmith.errors import VolsmithError


def application() -> typer.Typer:
    app = typer.Typer(
        help="Implied forwards, arbitrage-free volatility surfaces and prices from option quotes.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(
            importlib.import_module(f"{commands.__name__}.{module.name}").command
        )
    return app


def main() -> None:
    try:
        application()(prog_name="volsmith")
    except (VolsmithError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(1)
