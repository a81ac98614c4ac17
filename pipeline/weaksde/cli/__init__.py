"""The `weaksde` command: thin click commands over the Python API.

Command modules import the numerical libraries inside their functions, so that --help is quick.
"""

import importlib
import pkgutil
from typing import Any

import click

from weaksde.errors import Interrupted, WeakSDEError
from weaksde.version import __version__


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            failure: WeakSDEError = Interrupted()
        except WeakSDEError as error:
            failure = error
        prefix = "weaksde" if isinstance(failure, Interrupted) else "Error"
        click.echo(f"{prefix}: {failure}", err=True)
        ctx.exit(failure.exit_status)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="weaksde")
def main() -> None:
    """Weak errors and orders of SDE schemes, with confidence intervals.

    Start with: weaksde run quickstart
    """


for _module in pkgutil.iter_modules(__path__):
    for _command in getattr(importlib.import_module(f"{__name__}.{_module.name}"), "COMMANDS", ()):
        main.add_command(_command)
