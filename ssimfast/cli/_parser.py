"""What the parsers of all the commands share."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from ssimfast._inputs.picture import BACKGROUNDS
from ssimfast.files._formats.base import Reading


class UsageError(Exception):
    """Arguments that make no sense."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def checked(convert: Callable[[str], Any], test: Callable[[Any], bool], wanted: str) -> Any:
    def read(text: str) -> Any:
        try:
            if test(value := convert(text)):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return read


number = checked(float, math.isfinite, "a finite number")
positive = checked(float, lambda value: 0 < value < math.inf, "a positive number")


def new_parser(command: str, description: str, epilog: str, **files: str) -> Parser:
    parser = Parser(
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
        type=positive,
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
        help="the axis of the file's own array that holds channels",
    )
    add(
        "--max-pixels",
        type=checked(lambda text: int(float(text)), lambda n: n > 0, "a positive number"),
        default=Reading.max_pixels,
        metavar="N",
        help="refuse larger images before decoding them (default: 1e9)",
    )
    parser.add_argument("--strict", action="store_true", help="make every warning an error")
    if command != "morph":
        parser.add_argument(
            "--workers",
            type=checked(int, lambda n: n > 0 or n == -1, "a positive integer, or -1 for all"),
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
        noise = parser.add_mutually_exclusive_group()
        noise.add_argument(
            "--shot-noise",
            action="store_true",
            help="estimate noise that grows with the light: variance = gain * value + sigma^2",
        )
        noise.add_argument(
            "--sigma",
            type=positive,
            help="the noise's standard deviation, in NOISY's units (default: estimate it)",
        )
    return parser
