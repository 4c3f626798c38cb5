"""Run code in a process of its own, with a pair of images `x` and `y`."""

import os
import subprocess
import sys
import textwrap

IMAGES = (
    "import numpy as np; x, y = np.random.default_rng(0).integers(0, 256, (2, 900, 900), 'u1')\n"
)


def run(code, images=True, **environment):
    """Run `code` in a new interpreter and return what it prints. A hang fails the test."""
    result = subprocess.run(
        [sys.executable, "-c", IMAGES * images + textwrap.dedent(code)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()
