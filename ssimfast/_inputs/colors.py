"""What a picture says its values mean as colours. That is never applied, only compared."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssimfast._types import Array

# An ICC profile, a display gamma, the name of anything else, or None if the format cannot say.
Colors = bytes | float | str | None

SRGB = "sRGB"
_SRGB_CHROMATICITY = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_GREYS = np.repeat([[64], [128], [192]], 3, axis=1)
_PROBE = np.vstack([_GREYS, 64 + 128 * np.eye(3)]).astype(np.uint8)
_TOLERANCE = 5  # levels of 255. Gamma 2.2 and the many sRGB profiles are within 3 of sRGB.


def from_code_points(primaries: int, transfer: int) -> str:
    """The name of colours that are declared by the numbers of ITU-T H.273."""
    usual = primaries in (1, 2) and transfer in (1, 2, 6, 13)
    return SRGB if usual else f"H.273 primaries {primaries} and transfer {transfer}"


def declared(info: Mapping[Any, Any]) -> Colors:
    """The colours in metadata under Pillow's keys. With none, viewers take sRGB."""
    if isinstance(profile := info.get("icc_profile"), bytes) and profile:
        return profile
    if "srgb" in info:
        return SRGB
    points = info.get("chromaticity", ())
    if len(points) == 8 and not np.allclose(points, _SRGB_CHROMATICITY, rtol=0, atol=0.02):
        return "the primaries " + ", ".join(f"{point:.2f}" for point in points[2:])
    return 1 / float(info["gamma"]) if info.get("gamma") else SRGB


def _seen(colors: Colors) -> tuple[str, Array | None]:
    """A name for `colors`, and if it can be had, what they make of the probe in sRGB."""
    if isinstance(colors, float):
        linear = (_PROBE / 255) ** colors
        curve = np.maximum(1.055 * linear ** (1 / 2.4) - 0.055, 0)
        return f"gamma {colors:.3g}", 255 * curve
    if not isinstance(colors, bytes):
        return str(colors), _PROBE if colors == SRGB else None
    try:
        from PIL import Image, ImageCms

        profile = ImageCms.ImageCmsProfile(io.BytesIO(colors))
        name = f"the ICC profile {ImageCms.getProfileDescription(profile).strip()[:60]!r}"
        space = profile.profile.xcolor_space.strip()
        if space not in ("RGB", "GRAY"):
            return name, None
        probe = Image.fromarray(_PROBE[None] if space == "RGB" else _PROBE[None, :3, 0].copy())
        shown = ImageCms.profileToProfile(
            probe, profile, ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
        return name, np.asarray(shown)[0]
    except Exception:  # viewers, too, pass over a profile that they cannot use
        return SRGB, _PROBE


def mismatch(colors: Colors, other: Colors, other_name: str) -> str | None:
    """The warning for a picture whose values mean something else than another's, if they do."""
    if colors is None or other is None or colors == other:
        return None
    (name, ours), (theirs_name, theirs) = _seen(colors), _seen(other)
    if ours is not None and theirs is not None:
        shared = min(len(ours), len(theirs))
        if np.abs(ours[:shared] * 1.0 - theirs[:shared]).max() <= _TOLERANCE:
            return None
    return (
        f"is in {name} but {other_name} is in {theirs_name}, and the stored values are scored: "
        "convert one to the other's colours"
    )
