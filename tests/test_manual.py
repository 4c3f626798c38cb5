"""The code in the README, the manual and the examples runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import ssimfast

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run(script, folder):
    if re.search(r'ssimfast\.(cli|files)|"-m", "ssimfast"', script.read_text("utf-8")):
        pytest.importorskip("imagecodecs")
    command = [sys.executable, "-W", "error::RuntimeWarning", script]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    missing = re.search(r"ModuleNotFoundError: (?!.*'ssimfast)(.*)", result.stderr)
    if missing:
        pytest.skip(missing[1])
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(autouse=True)
def same_package(monkeypatch):
    """Scripts run elsewhere, and must still find a package that was built in place."""
    monkeypatch.setenv("PYTHONPATH", str(Path(ssimfast.__file__).parents[1]))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_page(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text("utf-8"))), "utf-8")
    run(script, tmp_path)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.name)
def test_example(example, tmp_path):
    printed = run(example, tmp_path)
    assert printed or any(tmp_path.iterdir())
