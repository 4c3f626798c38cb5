import functools

import numpy as np
import pytest
from scipy import ndimage

from ssimfast import residual

# Each test, called on a residual `r` of unit variance and the image `d` it should not depend on.
TESTS = {
    "ks": lambda d, r, **options: residual.ks_test(r, 1.0, **options),
    "jarque-bera": lambda d, r, **options: residual.jarque_bera_test(r, **options),
    "pearson": residual.pearson_test,
    "spearman": residual.spearman_test,
    "autocorrelation": lambda d, r, **options: residual.autocorrelation_test(r, **options),
    "g": residual.g_test,
}


@pytest.fixture(params=TESTS)
def name(request):
    return request.param


@pytest.fixture
def local_test(name):
    return TESTS[name]


@pytest.fixture(scope="session")
def scene():
    """A 192x192 picture of a disc, a bar and a patch of stripes, on a gentle slope."""
    y, x = np.mgrid[:192, :192]
    image = 70 + 0.1 * x + 110 * (np.hypot(y - 60, x - 60) < 35) + 90 * (abs(x - 150) < 12)
    image[120:170, 20:100] += 45 * np.sin(x[120:170, 20:100] / 1.3)
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def blur():
    return functools.partial(ndimage.gaussian_filter, sigma=2)


@pytest.fixture(scope="session")
def camera():
    return pytest.importorskip("skimage.data").camera()[50:306, 130:386].astype(float)
