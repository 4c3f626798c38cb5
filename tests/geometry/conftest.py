import numpy as np
import pytest


@pytest.fixture(scope="session")
def components():
    """S1 and S2 of two whole signals, straight from their definitions; 0/0 is 1."""

    def ratio(top, bottom):
        return top / bottom if bottom else 1.0

    def compute(x, y, c1=1e-4, c2=9e-4):
        x, y = np.ravel(x).astype(float), np.ravel(y).astype(float)
        mx, my = x.mean(), y.mean()
        u, v, n = (x - mx) * (np.ptp(x) > 0), (y - my) * (np.ptp(y) > 0), max(x.size - 1, 1)
        return (
            ratio(2 * mx * my + c1, mx**2 + my**2 + c1),
            ratio(2 * (u @ v) / n + c2, (u @ u + v @ v) / n + c2),
        )

    return compute


@pytest.fixture(scope="session")
def exact_distances():
    """d1 and d2 in rational arithmetic, which loses nothing on near-duplicates."""
    from fractions import Fraction

    def compute(x, y, c1=1e-4, c2=9e-4):
        x, y = (np.array([Fraction(float(v)) for v in np.ravel(a)]) for a in (x, y))
        mx, my, n = x.sum() / x.size, y.sum() / y.size, x.size - 1
        u, v = x - mx, y - my
        s1 = (2 * mx * my + Fraction(c1)) / (mx**2 + my**2 + Fraction(c1))
        s2 = (2 * (u @ v) / n + Fraction(c2)) / ((u @ u + v @ v) / n + Fraction(c2))
        return float(1 - s1) ** 0.5, float(1 - s2) ** 0.5

    return compute
