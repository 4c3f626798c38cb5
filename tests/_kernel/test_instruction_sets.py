"""The kernel's tests again, on each narrower instruction set than the one in use."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ssimfast

SETS = ["baseline", "avx2", "avx512"]


def run(simd, *arguments):
    environment = {**os.environ, "SSIMFAST_SIMD": simd}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("simd", SETS[: SETS.index(ssimfast.show_config("dicts")["simd"])])
def test_narrower_set(simd):
    assert (
        f"instruction set: {simd}"
        in run(simd, "-c", "import ssimfast as s; s.show_config()").stdout
    )
    files = [
        Path(__file__).parents[1] / "_measures" / f"test_{name}.py"
        for name in ("accuracy", "gradient", "properties")
    ]
    files.append(Path(__file__).with_name("test_routes.py"))
    result = run(simd, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *files)
    assert result.returncode == 0, result.stdout[-3000:]


def test_an_unknown_set_is_an_error():
    assert "choose from baseline, avx2, avx512" in run("sse9", "-c", "import ssimfast").stderr
