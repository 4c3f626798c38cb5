"""Pair the files of two folders by relative name."""

import contextlib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ssimfast.files._advice import option
from ssimfast.files._disk import FileError, describe, open_input
from ssimfast.files._formats import UNKNOWN
from ssimfast.files._read import HEAD, by_name, is_folder, recognise

_CLUTTER = re.compile(
    r"\..*|.*~|__MACOSX|@eaDir|\$RECYCLE\.BIN|(eh)?thumbs\.db|DICOMDIR", re.I | re.S
)
Stems = dict[str, dict[str, str]]  # {stem: {relative name: path}}


class Match(NamedTuple):
    name: str
    reference: str
    distorted: str


class Pairing(NamedTuple):
    matches: list[Match]
    problems: list[FileError]
    pictures: list[str]
    left_out: list[str]


def _is_media(path: str) -> bool:
    if by_name(path) is not UNKNOWN:
        return True
    with contextlib.suppress(FileError, OSError), open_input(path) as file:
        return bool(recognise(file.read(HEAD)).suffixes)
    return False


def _normal(text: str) -> str:
    """macOS and Linux may spell one accented name in two ways."""
    return unicodedata.normalize("NFC", text)


def _stem(name: str, suffixes: Sequence[str]) -> str:
    stem, ending = os.path.splitext(re.sub(r"(?i)(?<=\.nii)\.gz$", "", name))
    # "scan.001" and "take 1.5 final" have no extension.
    stem = _normal(stem if re.fullmatch(r"\.(?!\d+$)\w+|\.26[456]", ending) else name)
    return min((stem.removesuffix(_normal(s)) for s in suffixes), key=len, default=stem)


def _scan(root: str, skip: set[str], suffixes: Sequence[str], pairing: Pairing) -> Stems:
    """The pictures under `root`."""
    found: Stems = defaultdict(dict)
    folders = [(root, "", skip | {os.path.realpath(root)})]
    while folders:
        folder, prefix, above = folders.pop()
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            pairing.problems.append(FileError(folder, describe(error)))
            continue
        for name in names:
            path = os.path.join(folder, name)
            if _CLUTTER.fullmatch(name):
                pairing.left_out.append(path)
            elif is_folder(path):
                if (real := os.path.realpath(path)) not in above:  # links may form a loop
                    folders.append((path, f"{prefix}{name}/", above | {real}))
            elif _is_media(path):
                found[_stem(prefix + name, suffixes)][prefix + name] = path
                pairing.pictures.append(path)
            else:
                pairing.left_out.append(path)
    return found


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _hint(left: Sequence[str], right: Sequence[str]) -> tuple[str, ...]:
    """The suffixes, of one side or of both, without which most names would pair."""
    votes: Counter[tuple[str, ...]] = Counter()
    for theirs in right[:: max(1, len(right) // 20)] if left else ():
        starts = {ours: os.path.commonprefix([ours, theirs]) for ours in left}  # noqa: RUF071
        for ours, shared in sorted(starts.items(), key=lambda item: -len(item[1]))[:10]:
            if shared not in (ours, theirs):  # as in "a_HR" and "a_SR"
                shared = re.sub(r"[_. -][^_. -]*$|^[^_. -]*$", "", shared)
            endings = tuple(filter(None, (ours[len(shared) :], theirs[len(shared) :])))
            votes[endings] += bool(shared) and not re.search(r"/|^\d+$", "\n".join(endings), re.M)
    ranked = sorted(+votes, key=lambda endings: (-votes[endings], len("".join(endings))))
    return ranked[0] if ranked else ()


def pair_folders(
    reference: str, distorted: str, ignore: str | None = None, suffixes: Sequence[str] = ()
) -> Pairing:
    """The pairs in natural order, once names have lost any of `suffixes`, and all else found.

    Neither scan enters the other folder or `ignore`, should one lie inside it.
    """
    skip = {os.path.realpath(path) for path in (reference, distorted, ignore) if path}
    pairing = Pairing([], [], [], [])
    matches, problems = pairing[:2]
    left, right = (_scan(root, skip, suffixes, pairing) for root in (reference, distorted))
    stems = sorted(left), sorted(right)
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
    elif not matches and not {*stems[0]} & {*stems[1]} and (endings := _hint(*stems)):
        fix = option("suffix", endings if len(endings) > 1 else endings[0])
        problems.append(FileError(distorted, f"no names pair, but they would with {fix}"))
    return pairing
