import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2004)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's images and scores; tests that need it skip without it."""
    folder = os.environ.get("SSIMFAST_REFERENCE_DATA")
    if not folder:
        pytest.skip("SSIMFAST_REFERENCE_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference_image(reference_data):
    """Read a reference image as uint8 grey, with MATLAB's weights."""
    image_module = pytest.importorskip("PIL.Image")

    def read(name):
        with image_module.open(reference_data / name) as image:
            rgb = np.asarray(image.convert("RGB"))
        return np.floor(rgb @ [0.298936, 0.587043, 0.114021] + 0.5).astype(np.uint8)

    return read
