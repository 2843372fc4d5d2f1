"""The `hsicompress` program: run a command, and turn its end into a message and a status."""

import _thread
import atexit
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from hsicompress._cli.console import escape_on_console
from hsicompress._cli.program import program
from hsicompress._core.atomic import discard_unfinished, end_as_on_ctrl_c
from hsicompress._core.errors import HsicompressError, HsicompressWarning, UsageError

BAD_DATA, BAD_USAGE, INTERRUPTED = 1, 2, 130


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, print any error as a message, and return the exit status."""
    escape_on_console()
    log, handler = logging.getLogger("hsicompress"), logging.StreamHandler()
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")  # other libraries' remarks are for programmers
                warnings.simplefilter("default", HsicompressWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return program.main(arguments, "hsicompress", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except HsicompressError as error:
        _say(f"error: {error}")
        return BAD_USAGE if isinstance(error, UsageError) else BAD_DATA
    except (click.Abort, KeyboardInterrupt) as stop:
        if isinstance(cause := stop.__cause__, EOFError):  # click takes that for Ctrl-D
            _say(f"error: a file ended too soon ({cause}). Check that none is being changed.")
            return BAD_DATA
        _say("interrupted: nothing unfinished was left behind.")
        return INTERRUPTED
    except MemoryError:
        _say("error: out of memory. Use fewer --workers.")
        return BAD_DATA
    except OSError as error:
        _say(f"error: {error}. Check the name, the permissions and the free space.")
        return BAD_DATA
    finally:
        log.removeHandler(handler)


def _say(message: str) -> None:
    with suppress(OSError):  # the terminal may have closed
        click.echo(f"hsicompress: {message}", err=True)


def _interrupt_again(lost: Any) -> None:
    """Raise again a Ctrl-C that Python dropped because it came in one of numba's callbacks."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(lost)


def _exit_quickly() -> None:
    """End without freeing each module and object, or return if the output cannot be flushed."""
    with suppress(AttributeError, OSError, ValueError):
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main() -> None:
    # BLAS is held to one thread anyway; so it need not start a pool.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make millions of objects and no garbage: collecting would only cost time.
    gc.set_threshold(200_000, 20, 20)
    # A worker needs the GIL for moments between kernels, and must not wait 5 ms for each.
    sys.setswitchinterval(2e-4)
    # dask's displays for notebooks are optional, and a quarter of the time that its import takes.
    sys.modules["dask.widgets.widgets"] = None  # type: ignore[assignment]
    end_as_on_ctrl_c()
    sys.unraisablehook = _interrupt_again
    status = run()
    if status == INTERRUPTED:  # do not wait for a thread that is still compiling
        discard_unfinished()
        os._exit(status)
    if status == 0 and sys.getprofile() is None:
        _exit_quickly()
    sys.exit(status)


if __name__ == "__main__":
    main()
