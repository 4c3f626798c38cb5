"""The command's arguments and help."""

import argparse
from typing import Any

import ssimfast
from ssimfast._convention import PRESETS
from ssimfast.cli._parser import Parser, new_parser, number
from ssimfast.cli._tool_arguments import TOOLS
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


class _ShowConfig(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        ssimfast.show_config()
        parser.exit()


def _metrics(text: str) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for name in text.split(",")]
    names = ["distance" if name == "ssim-distance" else name for name in names]
    for name in names:
        if name not in METRICS:
            raise argparse.ArgumentTypeError(f"unknown {name!r}: choose from {', '.join(METRICS)}")
    return names


def _compare() -> Parser:
    parser = new_parser(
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
    add("--min", type=number, metavar="SCORE", help="exit 1 if the first similarity is below this")
    add("--max", type=number, metavar="SCORE", help="exit 1 if the first distance is above this")
    add("--version", action="version", version=f"ssimfast {ssimfast.__version__}")
    add(
        "--show-config",
        action=_ShowConfig,
        nargs=0,
        help="show the instruction set, OpenMP and workers, and exit",
    )
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options of the command that `arguments` ask for, named by ``.command``."""
    if arguments and arguments[0] in TOOLS:
        return TOOLS[arguments[0]]().parse_args(arguments[1:])
    return _compare().parse_args(arguments)
