"""Compare two files, or every pair of files in two folders."""

import os
from collections.abc import Generator
from threading import Event

from ssimfast.files import _write
from ssimfast.files._align import align
from ssimfast.files._disk import FileError, Outputs, blame, extension
from ssimfast.files._draw import heat_map
from ssimfast.files._formats.base import Source
from ssimfast.files._frames import FrameScorer
from ssimfast.files._pairing import Match, pair_folders
from ssimfast.files._parallel import ordered_map, thread_count
from ssimfast.files._read import identify, read_picture
from ssimfast.files._scoring import Pair, Record, Scorer


class Comparison:
    """Two paths and how to score them. `maps` is a file, or for folders a folder, to draw in."""

    def __init__(
        self, paths: list[str], scorer: Scorer, workers: int | None, maps: str | None, map_of: str
    ) -> None:
        self._paths, self._scorer, self._threads = paths, scorer, thread_count(workers)
        self._maps, self._map_of = maps, map_of
        self._masks = [scorer.mask.name] if scorer.mask else []
        self._outputs = Outputs([*paths, *self._masks])

    def files(self) -> Record | FrameScorer:
        """The scores of two stills, or for videos and animations what yields them."""
        # Beside a folder, a mistyped name is the likelier mistake, so it is looked at first.
        found = {path: identify(path) for path in sorted(self._paths, key=os.path.isdir)}
        x, y = (found[path] for path in self._paths)
        if x.moving or y.moving:
            return FrameScorer(x, y, self._scorer, self._threads)
        if self._maps is not None:
            _write.check_output(self._outputs, self._maps, _write.STILLS)
        return self._stills([x, y], self._threads, self._maps)

    def match(self) -> tuple[list[Match], list[FileError]]:
        """The pairs in two folders, and what could not be paired."""
        maps = self._maps
        matches, problems, files = pair_folders(self._paths[0], self._paths[1], maps)
        if maps is not None:
            if os.path.isdir(maps) and any(os.path.samefile(maps, path) for path in self._paths):
                raise FileError(maps, "is one of the inputs: choose another folder for the maps")
            self._outputs = Outputs([*files, *self._masks])
        return matches, problems

    def pairs(self, matches: list[Match]) -> Generator[Record | FileError, None, None]:
        """For each of `matches`, its scores or why it has none."""
        threads, stop = max(1, min(self._threads, len(matches))), Event()
        each = self._threads // threads
        return ordered_map(lambda match: self._member(match, each, stop), matches, threads, stop)

    def _member(self, match: Match, threads: int, stop: Event) -> Record | FileError:
        try:
            with blame(match.distorted):
                x, y = identify(match.reference), identify(match.distorted)
                if x.moving or y.moving:
                    frames = FrameScorer(x, y, self._scorer, threads)
                    for _ in frames.frames():
                        if stop.is_set():  # Ctrl-C does not wait for whole videos
                            break
                    return {"data_range": frames.data_range, "scores": frames.mean()["scores"]}
                map_path = None
                if self._maps is not None:
                    map_path = os.path.join(self._maps, f"{match.name}.png")
                    with blame(map_path):
                        os.makedirs(os.path.dirname(map_path), exist_ok=True)
                return self._stills([x, y], threads, map_path)
        except FileError as error:
            return error

    def _stills(self, sources: list[Source], threads: int, map_path: str | None) -> Record:
        scorer = self._scorer
        x, y = ordered_map(lambda source: read_picture(source, scorer.reading), sources, threads)
        with blame(y.name):
            x, y, data_range = align(x, y, scorer.data_range, scorer.background)
        pair = Pair(x, y, data_range, scorer.mask_for(x))
        scores = scorer.score(pair, threads)
        scorer.advise(pair)
        if map_path is not None:
            self._write_map(pair, threads, map_path)
        return {"data_range": data_range, "scores": scores}

    def _write_map(self, pair: Pair, threads: int, path: str) -> None:
        field = self._map_of
        values = getattr(self._scorer.call("ssim_maps", pair, threads, which=(field,)), field)
        if extension(path) == ".npy":
            _write.write_array(self._outputs, path, values)
            return
        if values.ndim == pair.reference.pixels.ndim:
            values = values.mean(axis=-1)
        picture = heat_map(1 - values if field == "ssim" else values)
        _write.write_picture(self._outputs, path, picture, 255)
