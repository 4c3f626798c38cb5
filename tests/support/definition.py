"""SSIM straight from its definition: every window cut out whole, two passes, extended precision.

It shares no code with the package and reads only a convention's fields.
"""

from types import SimpleNamespace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PAD_MODES = {"symmetric": "symmetric", "mirror": "reflect", "replicate": "edge", "zero": "constant"}


def per_axis(value, ndim):
    return value if isinstance(value, tuple) else (value,) * ndim


def window_weights(window, ndim):
    weights = np.longdouble(1)
    for size, sigma in zip(per_axis(window.size, ndim), per_axis(window.sigma, ndim), strict=True):
        offsets = np.arange(size, dtype=np.longdouble) - (size - 1) / 2
        line = np.exp(-(offsets**2) / (2 * sigma**2)) if sigma else offsets * 0 + 1
        weights = np.multiply.outer(weights, line)
    return weights.ravel()


def cut(image, convention, fill=0):
    """One flattened window per position."""
    sizes, ndim = per_axis(convention.window.size, image.ndim), image.ndim
    if convention.border != "valid":
        extra = {"constant_values": fill} if convention.border == "zero" else {}
        widths = [(size // 2, (size - 1) // 2) for size in sizes]
        image = np.pad(image, widths, PAD_MODES[convention.border], **extra)
    listed = isinstance(convention.window.size, tuple)
    steps = (slice(None, None, 1 if listed and n == 1 else convention.stride) for n in sizes)
    windows = sliding_window_view(image, sizes)[tuple(steps)]
    return windows.reshape(*windows.shape[:ndim], -1)


def ratio(top, under):
    return np.where(under == 0, 1, top / np.where(under == 0, 1, under))


def power(base, exponent):
    return np.sign(base) * np.abs(base) ** exponent if exponent else base * 0 + 1


def maps(x, y, convention, data_range=1, mask=None):
    """All statistics and maps of one grey pair, NaN where a window's centre is outside the mask."""
    sizes, ndim = per_axis(convention.window.size, np.ndim(x)), np.ndim(x)
    mask = np.ones(np.shape(x), bool) if mask is None else mask
    inside = cut(mask, convention, fill=True)
    centre = np.ravel_multi_index([size // 2 for size in sizes], sizes)
    a, b = (cut(np.where(mask, z, 0).astype(np.longdouble), convention) for z in (x, y))
    with np.errstate(invalid="ignore", divide="ignore"):
        weights = window_weights(convention.window, ndim) * inside
        weights = np.where(inside[..., [centre]], weights / weights.sum(-1, keepdims=True), np.nan)

        def mean(z):
            return np.einsum("...k,...k->...", weights, z)

        def centred(z):
            z = z - z[..., [centre]]  # so that a flat window is exactly zero
            return z - mean(z)[..., None]

        factor = np.prod(sizes) / (np.prod(sizes) - 1) if convention.sample_covariance else 1
        mx, my, md = mean(a), mean(b), mean(a - b)
        a, b, d = centred(a), centred(b), centred(a - b)
        vx, vy, vd, cov = (factor * mean(z) for z in (a * a, b * b, d * d, a * b))
        c1, c2 = (convention.k1 * data_range) ** 2, (convention.k2 * data_range) ** 2
        under1, under2 = mx**2 + my**2 + c1, vx + vy + c2
        s1, s2 = ratio(2 * mx * my + c1, under1), ratio(2 * cov + c2, under2)
        d1 = np.sqrt(np.where(under1 == 0, 0, md**2 / under1))
        d2 = np.sqrt(np.where(under2 == 0, 0, vd / under2))
        contrast = ratio(2 * np.sqrt(vx * vy) + c2, under2)
        structure = ratio(cov + c2 / 2, np.sqrt(vx * vy) + c2 / 2)
        alpha, beta, gamma = convention.exponents
        found = {
            "ssim": power(s1, alpha) * power(contrast, beta) * power(structure, gamma),
            "s1": s1,
            "s2": s2,
            "d1": d1,
            "d2": d2,
            "distance": np.hypot(d1, d2),
            "luminance": s1,
            "contrast": contrast,
            "structure": structure,
            "mean_x": mx,
            "mean_y": my,
            "var_x": vx,
            "var_y": vy,
            "cov": cov,
        }
    found = {name: values.astype(np.float64) for name, values in found.items()}
    return SimpleNamespace(kept=inside[..., centre], **found)


def ssim(x, y, convention, data_range=1, mask=None):
    found = maps(x, y, convention, data_range, mask)
    return found.ssim[found.kept].mean()


def downsample(image, factor):
    """Wang's rule: sample i is the mean of factor*i - (factor-1)//2 to factor*i + factor//2."""
    image = np.asarray(image, float)
    for axis, side in enumerate(image.shape):
        source = np.pad(np.arange(side), factor, "symmetric")
        starts = np.arange(0, side, factor) - (factor - 1) // 2 + factor
        image = np.mean([image.take(source[starts + k], axis) for k in range(factor)], axis=0)
    return image


def noisy_pair(rng, shape, dtype=np.float64, noise=0.08):
    """A smooth image with edges and flat parts, a noisy copy, and their data range."""
    walk = rng.standard_normal(shape)
    for axis in range(len(shape)):
        walk = walk.cumsum(axis)
    x = 0.5 + 0.6 * np.sin(walk / max(1.0, walk.std()) * 2)
    pair = np.clip([x, x + noise * rng.standard_normal(shape)], 0, 1)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return *pair.astype(dtype), 1.0
    top = 1 if dtype.kind == "b" else min(np.iinfo(dtype).max, 2**40)
    return *np.rint(pair * top).astype(dtype), float(top)
