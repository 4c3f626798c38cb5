"""Pair the files of two folders by relative name."""

import contextlib
import os
import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple

from ssimfast.files._disk import FileError, describe, extension, open_input
from ssimfast.files._formats import FORMATS, UNKNOWN
from ssimfast.files._read import recognise

_CLUTTER = re.compile(r"\..*|.*~|__MACOSX|@eaDir|\$RECYCLE\.BIN|(eh)?thumbs\.db", re.I | re.S)
_MEDIA = re.compile("|".join(row.suffixes for row in FORMATS))


class Match(NamedTuple):
    name: str
    reference: str
    distorted: str


def _is_media(path: str) -> bool:
    if _MEDIA.fullmatch(extension(path)[1:]):
        return True
    with contextlib.suppress(FileError, OSError), open_input(path) as file:
        return recognise(file) is not UNKNOWN
    return False


def _stem(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    # "scan.001" and "take 1.5 final" have no extension.
    return stem if re.fullmatch(r"\.(?!\d+$)\w+|\.26[456]", suffix) else name


def _scan(root: str, skip: set[str], problems: list[FileError]) -> dict[str, dict[str, str]]:
    """The pictures under `root`, as ``{stem: {relative name: path}}``."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    folders = [(root, "", skip | {os.path.realpath(root)})]
    while folders:
        folder, prefix, above = folders.pop()
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            problems.append(FileError(folder, describe(error)))
            continue
        for name in names:
            path = os.path.join(folder, name)
            if _CLUTTER.fullmatch(name):
                continue
            if os.path.isdir(path):
                if (real := os.path.realpath(path)) not in above:  # links may form a loop
                    folders.append((path, f"{prefix}{name}/", above | {real}))
            elif _is_media(path):
                # macOS and Linux may spell one accented name in two ways.
                found[unicodedata.normalize("NFC", _stem(prefix + name))][prefix + name] = path
    return found


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def pair_folders(
    reference: str, distorted: str, ignore: str | None = None
) -> tuple[list[Match], list[FileError], list[str]]:
    """The pairs in natural order, what could not be paired, and every picture found.

    Neither scan enters the other folder or `ignore`, should one lie inside it.
    """
    skip = {os.path.realpath(path) for path in (reference, distorted, ignore) if path}
    problems: list[FileError] = []
    left, right = (_scan(root, skip, problems) for root in (reference, distorted))
    matches = []
    for stem in sorted(left.keys() | right.keys(), key=_natural):
        ours, theirs = left[stem], right[stem]
        if len(ours) == len(theirs) == 1:
            matches.append(Match(*theirs, *ours.values(), *theirs.values()))
        elif ours.keys() == theirs.keys():
            matches += [Match(name, ours[name], theirs[name]) for name in ours]
        elif not (ours and theirs):
            problems += [
                FileError(path, f"has no counterpart in {distorted if ours else reference}")
                for path in (ours or theirs).values()
            ]
        else:
            first, *others = (ours if len(ours) > 1 else theirs).values()
            problems.append(
                FileError(first, f"ambiguous: only its extension tells it from {', '.join(others)}")
            )
    if not matches and not problems:
        problems.append(FileError(reference, f"no images or videos here or in {distorted}"))
    files = [path for side in (left, right) for group in side.values() for path in group.values()]
    return matches, problems, files
