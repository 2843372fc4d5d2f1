"""The `hsicompress` group of commands."""

import click

from hsicompress._cli.commands.archive import batch, info, prepare, restore, verify
from hsicompress._cli.commands.compressing import compress
from hsicompress._cli.commands.measures import advise, compare, noise, report, simulate
from hsicompress._cli.commands.reading import decompress, serve
from hsicompress._core.version import VERSION

COMMANDS = [
    advise,
    compress,
    decompress,
    serve,
    restore,
    noise,
    report,
    info,
    verify,
    compare,
    batch,
    simulate,
    prepare,
]


@click.group(
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION)
def program() -> None:
    """Compress hyperspectral cubes with a loss about the size of their own noise.

    Bands count from 1. Exit status: 0 done, 1 bad data or a failed check, 2 bad usage.
    """
