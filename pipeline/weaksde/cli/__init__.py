"""The `weaksde` command: thin click commands over the Python API.

Command modules import the numerical libraries inside their functions, so that --help is quick.
"""

import atexit
import gc
import io
import sys
from typing import Any

import click

from weaksde.cli import jobs, results, sampling, slurm
from weaksde.errors import WeakSDEError
from weaksde.version import __version__


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # The libraries make many lasting objects. Searching them for garbage, again and again
        # as they load and once more at exit, is a good part of a small job's time.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # φ must not fail in a legacy code page
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("weaksde: interrupted", err=True)
            ctx.exit(130)
        except BrokenPipeError:
            raise
        except (WeakSDEError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_status if isinstance(error, WeakSDEError) else 1)


@click.group(
    cls=_Group,
    commands=[*jobs.COMMANDS, *sampling.COMMANDS, *results.COMMANDS, *slurm.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="weaksde")
def main() -> None:
    """Weak errors and orders of SDE schemes, with confidence intervals.

    Start with `weaksde run quickstart`. JOB is a TOML file, or the name of a shipped job.
    """
