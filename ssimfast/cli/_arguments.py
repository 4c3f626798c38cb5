"""The command's arguments and help."""

import argparse
from typing import Any, get_args

import ssimfast
from ssimfast._convention import PRESETS
from ssimfast.cli._parser import Parser, checked, new_parser, number
from ssimfast.cli._tool_arguments import TOOLS
from ssimfast.files._options import METRICS, Fit, MapOf

_COMPARE = """\
examples:
  ssimfast original.png compressed.jpg
  ssimfast a.png b.png --metric ssim,ms-ssim,psnr --format json
  ssimfast a.png b.png --map where.png --map-of d2
  ssimfast a.tif b.tif --data-range 4095 --mask tissue.png
  ssimfast truth/ results/ --suffix x4 --crop 4 --convention basicsr-y --format csv
  ssimfast expected/ screenshots/ --metric worst-ssim --min 0.8 --report diff.html
  ssimfast source.y4m encoded.mp4 --convention ffmpeg --fit scale --pool p1 --min 0.9
  ffmpeg -i encoded.mp4 -f yuv4mpegpipe - | ssimfast source.y4m -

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


def _axes(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def _compare() -> Parser:
    parser = new_parser(
        "compare",
        "Score two images, volumes, videos or folders by structural similarity (SSIM).",
        _COMPARE,
        reference="the original: a file, a folder, or - for standard input",
        distorted="what to compare with it",
    )
    add = parser.add_argument
    add(
        "--metric",
        dest="metrics",
        action="append",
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
    add("--scales", type=int, metavar="N", help="fewer scales for ms-ssim and iw-ssim (default: 5)")

    add = parser.add_argument_group("lining up").add_argument
    add("--crop", type=int, metavar="N", help="leave out N pixels at every edge")
    add(
        "--fit",
        choices=get_args(Fit),
        help="keep the top left part that both have, or give DISTORTED the other's size and layout",
    )
    add(
        "--suffix",
        action="append",
        metavar="TEXT",
        help="an ending, such as _x4, to ignore when pairing names; may be repeated",
    )
    add(
        "--batch-axis",
        type=checked(_axes, bool, "an integer, or several with commas"),
        metavar="AXIS",
        help="the axis of the file's own array that lists separate images",
    )
    add(
        "--offset",
        type=int,
        metavar="N",
        help="skip N frames of REFERENCE, or if negative, of DISTORTED",
    )
    add("--frames", type=int, metavar="N", help="score at most N frames")
    add("--shortest", action="store_true", help="stop at the end of the shorter video")
    add("--raw", metavar="WxH:FORMAT", help="read video with no header, such as 1920x1080:yuv420p")

    add = parser.add_argument_group("judging").add_argument
    add(
        "--pool",
        metavar="mean|min|harmonic|pN",
        help="the figure that the last row shows and the gate tests (default: mean)",
    )
    for name, fails in ("min", "similarity is below"), ("max", "distance is above"):
        text = f"exit 1 if the first {fails} this"
        add(f"--{name}", dest=f"{name}_score", type=number, metavar="SCORE", help=text)
    add("--report", metavar="FILE.html", help="write a page with plots and the worst pictures")
    add(
        "--map",
        metavar="FILE",
        help="write a heat map, or raw values if FILE ends in .npy; for folders, a folder of PNGs",
    )
    add("--map-of", choices=get_args(MapOf), help="what --map shows (default: ssim)")

    add = parser.add_argument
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
