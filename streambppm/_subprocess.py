"""Starts the helper processes that compile kernels, run networks and draw a live page's charts.

Each is a fresh interpreter, since `multiprocessing` would run the caller's main module again.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any


def start_python(
    *arguments: str | os.PathLike[str], environment: Mapping[str, str] = {}, **options: Any
) -> "subprocess.Popen[bytes]":
    """Start a Python that imports from where this one does. `options` are those of `subprocess.Popen`."""
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.fspath, sys.path)), **environment}
    return subprocess.Popen([sys.executable, "-P", *arguments], env=variables, **options)
