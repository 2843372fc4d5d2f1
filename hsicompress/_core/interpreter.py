"""Starting another Python process, for work that threads cannot share.

`multiprocessing` would run the user's script again in each process, or fork one that has threads.
So a plain interpreter is started, and is spoken to through pipes.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path


def can_start_interpreter() -> bool:
    """False where Python is embedded, as it is in QGIS."""
    return Path(sys.executable or "").name.lower().startswith("python")


def start_interpreter(function: Callable[[], None]) -> subprocess.Popen:
    """Call a module's function in a new process with this one's import path, or raise OSError."""
    if not can_start_interpreter():
        raise OSError("Python is embedded in another program")
    name, path = function.__name__, os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {function.__module__} import {name}; {name}()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )
