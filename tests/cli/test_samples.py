from importlib.resources import files

import numpy as np
import pytest

from ssimfast._samples import sample_pair


def test_sample_pair_is_what_a_full_decoder_reads():
    image_module = pytest.importorskip("PIL.Image")
    for name, array in zip(("reference.png", "distorted.png"), sample_pair(), strict=True):
        with image_module.open(files("ssimfast._samples") / name) as image:
            np.testing.assert_array_equal(array, np.asarray(image), strict=True)
        assert array.shape == (320, 320)
