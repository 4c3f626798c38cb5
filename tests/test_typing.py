"""What a caller's type checker sees."""

import os
import re
import shutil
from pathlib import Path

import pytest

import ssimfast

SCORES = ["ssim", "dssim", "ssim_distance", "ms_ssim", "iw_ssim", "cw_ssim", "mse", "psnr"]
PROGRAM = """
from typing import Any, assert_type
import numpy as np
from numpy.typing import NDArray
import ssimfast as s

x = np.zeros((2, 9, 9), np.uint8)
assert_type(s.ssim_gradient(x, x, convention="opencv")[0], float)
assert_type(s.squared_distance_gradient(x, x, batch_axis=0)[0], NDArray[np.float64])
assert_type(s.ssim_distance(x, x, p=1, nan_policy="omit", convention=s.Convention()), float)
s.ssim(x, x, nan_policy="ommit")  # wrong
s.ssim(x, x, convention="wang")  # wrong
s.ssim(x, x, win_size=7)  # wrong
s.mse(x, x, data_range=1)  # wrong
s.ms_ssim(x, x, pooling="mean")  # wrong
s.iw_ssim(x, x, nan_policy="omit")  # wrong
s.cw_ssim(x, x, color="volume")  # wrong
s.ssim_maps(x, x, "d3")  # wrong
s.Convention(border="wrap")  # wrong
""" + "".join(
    f"assert_type(s.{name}(x, x), float)\n"
    f"assert_type(s.{name}(x, x, batch_axis=0), NDArray[np.float64])\n"
    for name in SCORES
)


def test_scores_have_types_and_wrong_choices_are_caught(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    # A copy of the package alone, since mypy will not look into site-packages by its path.
    ignore = shutil.ignore_patterns("*.so", "*.pyd", "_kernel", "__pycache__")
    shutil.copytree(Path(ssimfast.__file__).parent, tmp_path / "ssimfast", ignore=ignore)
    (tmp_path / "caller.py").write_text(PROGRAM)
    monkeypatch.chdir(tmp_path)
    config = "[mypy]\nfollow_imports = silent\nignore_missing_imports = True\n"
    (tmp_path / "mypy.ini").write_text(config + "[mypy-scipy.*,PIL.*]\nfollow_imports = skip\n")
    report = api.run(["caller.py", f"--cache-dir={os.devnull}"])[0]
    flagged = {int(line) for line in re.findall(r"^caller.py:(\d+): error", report, re.M)}
    wrong = {n for n, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert flagged == wrong, report
