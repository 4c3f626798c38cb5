"""The command's arguments and help."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

import ssimfast
from ssimfast._convention import PRESETS
from ssimfast._inputs.picture import BACKGROUNDS
from ssimfast.files._formats.base import Reading
from ssimfast.files._scoring import METRICS

_COMPARE = """\
examples:
  ssimfast original.png compressed.jpg
  ssimfast a.png b.png --metric ssim,ms-ssim,psnr --format json
  ssimfast a.png b.png --map where.png --map-of d2
  ssimfast a.tif b.tif --data-range 4095 --mask tissue.png
  ssimfast truth/ results/ --convention basicsr-y --format csv > scores.csv
  ssimfast expected/ screenshots/ --min 0.99
  ssimfast source.y4m encoded.mp4 --convention ffmpeg

other commands, each with its own --help:
  ssimfast morph FIRST LAST OUTPUT      cross-fade along the SSIM geodesic
  ssimfast denoise NOISY OUTPUT         denoise by SSIM-optimal sparse coding
  ssimfast residual NOISY DENOISED      judge a denoiser without the clean image

exit status:
  0 on success, 1 if a score is past --min or --max, 2 on any error
"""
_MORPH = """\
examples:
  ssimfast morph day.png night.png dusk.gif
  ssimfast morph day.png night.png frames/ --frames 60
"""
_DENOISE = """\
examples:
  ssimfast denoise noisy.png clean.png --sigma 25
  ssimfast denoise noisy.tif clean.tif --data-range 1
"""
_RESIDUAL = """\
examples:
  ssimfast residual noisy.png denoised.png --sigma 25
  ssimfast residual noisy.png denoised.png --map tests.png --format json
"""


class UsageError(Exception):
    """Arguments that make no sense."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _ShowConfig(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        ssimfast.show_config()
        parser.exit()


def _checked(convert: Callable[[str], Any], test: Callable[[Any], bool], wanted: str) -> Any:
    def read(text: str) -> Any:
        try:
            if test(value := convert(text)):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return read


_number = _checked(float, math.isfinite, "a finite number")
_positive = _checked(float, lambda value: 0 < value < math.inf, "a positive number")


def _metrics(text: str) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for name in text.split(",")]
    names = ["distance" if name == "ssim-distance" else name for name in names]
    for name in names:
        if name not in METRICS:
            raise argparse.ArgumentTypeError(f"unknown {name!r}: choose from {', '.join(METRICS)}")
    return names


def _parser(command: str, description: str, epilog: str, **files: str) -> _Parser:
    parser = _Parser(
        prog="ssimfast" if command == "compare" else f"ssimfast {command}",
        usage=f"%(prog)s {' '.join(files).upper()} [options]",
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(command=command)
    for name, text in files.items():
        parser.add_argument(name, metavar=name.upper(), help=text)
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--data-range",
        type=_positive,
        metavar="SPAN",
        help="span of possible values; required for floating-point, signed and 32-bit files",
    )
    add(
        "--background",
        choices=BACKGROUNDS,
        default="white",
        help="what shows through transparent pixels (default: white)",
    )
    add(
        "--channel-axis",
        type=int,
        metavar="AXIS",
        help="the axis of a .npy array or TIFF stack that holds channels, not depth",
    )
    add(
        "--max-pixels",
        type=_checked(lambda text: int(float(text)), lambda n: n > 0, "a positive number"),
        default=Reading.max_pixels,
        metavar="N",
        help="refuse larger images before decoding them (default: 1e9)",
    )
    if command != "morph":
        parser.add_argument(
            "--workers",
            type=_checked(int, lambda n: n > 0 or n == -1, "a positive integer, or -1 for all"),
            metavar="N",
            help="threads to use (default: the usable cores)",
        )
    if command in ("compare", "residual"):
        parser.add_argument(
            "--format",
            choices=("text", "json", "csv"),
            default="text",
            help="how to print the results (default: text)",
        )
    if command in ("denoise", "residual"):
        parser.add_argument(
            "--sigma",
            type=_positive,
            help="the noise's standard deviation, in NOISY's units (default: estimate it)",
        )
    return parser


def _compare() -> _Parser:
    parser = _parser(
        "compare",
        "Score two images, volumes, videos or folders by structural similarity (SSIM).",
        _COMPARE,
        reference="the original: a file or a folder",
        distorted="what to compare with it",
    )
    add = parser.add_argument
    add(
        "--metric",
        type=_metrics,
        action="extend",
        metavar="NAME[,NAME...]",
        help=f"any of {', '.join(METRICS)} (default: ssim)",
    )
    add(
        "--convention",
        choices=PRESETS,
        default="wang2004",
        metavar="NAME",
        help=f"whose SSIM: {', '.join(PRESETS)} (default: wang2004)",
    )
    add("--luma", action="store_true", help="score brightness alone, not every channel or plane")
    add("--mask", metavar="FILE", help="score only the pixels where this image is not black")
    add("--omit-nan", action="store_true", help="leave out NaN pixels instead of failing")
    add(
        "--map",
        metavar="FILE",
        help="write a heat map, or raw values if FILE ends in .npy; for folders, a folder of PNGs",
    )
    add("--map-of", choices=("ssim", "d1", "d2"), help="what --map shows (default: ssim)")
    add("--min", type=_number, metavar="SCORE", help="exit 1 if the first similarity is below this")
    add("--max", type=_number, metavar="SCORE", help="exit 1 if the first distance is above this")
    add("--version", action="version", version=f"ssimfast {ssimfast.__version__}")
    add(
        "--show-config",
        action=_ShowConfig,
        nargs=0,
        help="show the instruction set, OpenMP and workers, and exit",
    )
    return parser


def _morph() -> _Parser:
    parser = _parser(
        "morph",
        "Cross-fade two images along the SSIM geodesic: every step is an equal visible change.",
        _MORPH,
        first="the first frame",
        last="the last frame",
        output="an animation (.gif, .png, .webp), a stack (.tif, .npy) or a folder for frames",
    )
    parser.add_argument(
        "--frames",
        type=_checked(int, lambda n: n >= 2, "an integer of at least 2"),
        default=25,
        metavar="N",
        help="frames, counting both ends (default: 25)",
    )
    parser.add_argument(
        "--fps",
        type=_checked(float, lambda fps: 0.1 <= fps <= 100, "between 0.1 and 100"),
        default=12.5,
        help="an animation's frames per second (default: 12.5)",
    )
    return parser


def _denoise() -> _Parser:
    parser = _parser(
        "denoise",
        "Remove Gaussian noise by sparse coding over a dictionary learnt from the image.",
        _DENOISE,
        noisy="the noisy image",
        output="the result; .png keeps 16 bits, .tif and .npy keep any type",
    )
    parser.add_argument(
        "--objective",
        choices=("ssim", "l2"),
        default="ssim",
        help="what the approximation optimises (default: ssim)",
    )
    parser.add_argument(
        "--seed",
        type=_checked(int, lambda n: n >= 0, "zero or a positive integer"),
        default=0,
        help="chooses the training patches (default: 0)",
    )
    return parser


def _residual() -> _Parser:
    parser = _parser(
        "residual",
        "Estimate a denoised image's quality, and test whether only noise was removed.",
        _RESIDUAL,
        noisy="the denoiser's input",
        denoised="its output",
    )
    parser.add_argument(
        "--alpha",
        type=_checked(float, lambda alpha: 0 < alpha < 1, "between 0 and 1"),
        default=0.05,
        help="the share of pure noise that each test rejects (default: 0.05)",
    )
    parser.add_argument("--map", metavar="FILE", help="write a picture of where each test rejects")
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options of the command that `arguments` ask for, named by ``.command``."""
    tools = {"morph": _morph, "denoise": _denoise, "residual": _residual}
    if arguments and arguments[0] in tools:
        return tools[arguments[0]]().parse_args(arguments[1:])
    return _compare().parse_args(arguments)
