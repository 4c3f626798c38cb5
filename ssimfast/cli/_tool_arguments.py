"""The arguments and help of ``morph``, ``denoise`` and ``residual``."""

from ssimfast.cli._parser import Parser, checked, new_parser

_MORPH = """\
examples:
  ssimfast morph day.png night.png dusk.gif
  ssimfast morph day.png night.png frames/ --frames 60
  ssimfast morph frown.png smile.png face.gif --register
"""
_DENOISE = """\
examples:
  ssimfast denoise noisy.png clean.png --sigma 25
  ssimfast denoise noisy.png clean.png --method nonlocal
  ssimfast denoise noisy.tif clean.tif --data-range 1
"""
_RESIDUAL = """\
examples:
  ssimfast residual noisy.png denoised.png --sigma 25
  ssimfast residual noisy.png denoised.png --map tests.png --format json
"""


def _morph() -> Parser:
    parser = new_parser(
        "morph",
        "Cross-fade two images along the SSIM geodesic: every step is an equal visible change.",
        _MORPH,
        first="the first frame",
        last="the last frame",
        output="an animation (.gif, .png, .webp), a stack (.tif, .npy) or a folder for frames",
    )
    parser.add_argument(
        "--frames",
        type=checked(int, lambda n: n >= 2, "an integer of at least 2"),
        default=25,
        metavar="N",
        help="frames, counting both ends (default: 25)",
    )
    parser.add_argument(
        "--fps",
        type=checked(float, lambda fps: 0.1 <= fps <= 100, "between 0.1 and 100"),
        default=12.5,
        help="an animation's frames per second (default: 12.5)",
    )
    parser.add_argument(
        "--register",
        action="store_true",
        help="align the images by a smooth warp, and move shapes along it as they fade",
    )
    return parser


def _denoise() -> Parser:
    parser = new_parser(
        "denoise",
        "Remove white noise, by sparse coding or by groups of similar blocks.",
        _DENOISE,
        noisy="the noisy image",
        output="the result; .png keeps 16 bits, .tif and .npy keep any type",
    )
    parser.add_argument(
        "--method",
        choices=("ksvd", "nonlocal"),
        default="ksvd",
        help="a dictionary learnt from the image, or groups of blocks, which restore more "
        "(default: ksvd)",
    )
    parser.add_argument(
        "--objective",
        choices=("ssim", "l2"),
        default="ssim",
        help="what ksvd optimises (default: ssim)",
    )
    parser.add_argument(
        "--seed",
        type=checked(int, lambda n: n >= 0, "zero or a positive integer"),
        default=0,
        help="chooses ksvd's training patches (default: 0)",
    )
    return parser


def _residual() -> Parser:
    parser = new_parser(
        "residual",
        "Estimate a denoised image's quality, and test whether only noise was removed.",
        _RESIDUAL,
        noisy="the denoiser's input",
        denoised="its output",
    )
    parser.add_argument(
        "--alpha",
        type=checked(float, lambda alpha: 0 < alpha < 1, "between 0 and 1"),
        default=0.05,
        help="the share of pure noise that each test rejects (default: 0.05)",
    )
    parser.add_argument("--map", metavar="FILE", help="write a picture of where each test rejects")
    return parser


TOOLS = {"morph": _morph, "denoise": _denoise, "residual": _residual}
