import numpy as np
import pytest


@pytest.fixture(scope="session")
def window_ssim():
    """SSIM of two whole signals, straight from its definition."""

    def score(x, y, data_range=1.0, k1=0.01, k2=0.03):
        x, y = np.ravel(x), np.ravel(y)
        c1, c2 = (k1 * data_range) ** 2, (k2 * data_range) ** 2
        (var_x, cov), (_, var_y) = np.cov(x, y)
        luminance = (2 * x.mean() * y.mean() + c1) / (x.mean() ** 2 + y.mean() ** 2 + c1)
        return luminance * (2 * cov + c2) / (var_x + var_y + c2)

    return score


@pytest.fixture(scope="session")
def photographs():
    return pytest.importorskip("skimage.data")


@pytest.fixture(scope="session")
def quality():
    """PSNR and SSIM on a range of 255, by scikit-image."""
    metrics = pytest.importorskip("skimage.metrics")

    def measure(clean, image, **options):
        clean, image = np.asarray(clean, float), np.asarray(image, float)
        options |= {"gaussian_weights": True, "use_sample_covariance": False}
        return (
            metrics.peak_signal_noise_ratio(clean, image, data_range=255),
            metrics.structural_similarity(clean, image, data_range=255, **options),
        )

    return measure
