"""CI cannot lose tests in silence: see ``NoSkips`` in conftest.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

FILES = {
    "test_whole_file.py": "pytest.importorskip('absent')",
    "folder/conftest.py": "pytest.importorskip('absent')",
    "folder/test_below.py": "def test_below(): pass",
    "test_each.py": """
@pytest.fixture
def package(): pytest.importorskip('absent')
def test_in_fixture(package): pass
@pytest.mark.skipif(False, reason='needs Linux')
def test_in_body(): pytest.importorskip('absent')
@pytest.mark.skipif(True, reason='needs ffmpeg')
def test_ffmpeg(): pass
@pytest.mark.skipif(True, reason='needs Windows')
def test_platform(): pass
def test_data(reference_data): pass
@pytest.mark.xfail
def test_known(): assert False
""",
}
EXCUSED = {"test_platform", "test_data", "test_known"}
FORBIDDEN = {"test_whole_file", "folder", "test_in_fixture", "test_in_body", "test_ffmpeg"}


@pytest.mark.parametrize("strict", [False, True])
def test_skips_for_want_of_a_package_fail_on_request(tmp_path, strict):
    pytest.importorskip("xdist")
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "folder").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(f"import pytest\n{text}\n")
    cleared = {"SSIMFAST_REFERENCE_DATA": "", "PYTEST_ADDOPTS": ""}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", f"-n{strict:d}", "--junitxml=report.xml"],
        cwd=tmp_path,
        env={**os.environ, **cleared, "SSIMFAST_NO_SKIPS": f"{strict:d}"},
        capture_output=True,
        timeout=120,
    )
    cases = list(ElementTree.parse(tmp_path / "report.xml").iter("testcase"))
    assert {case.get("name") for case in cases} == EXCUSED | FORBIDDEN
    failed = {case.get("name") for case in cases if case.find("skipped") is None}
    assert failed == (FORBIDDEN if strict else set())
    assert result.returncode == strict
