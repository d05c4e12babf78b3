"""Checkpoints: the finished pieces of a run, each in a file whose name identifies that run."""

import hashlib
import json
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from adapters.storage.codec import encode, read_archive, write_archive
from adapters.storage.formats import CHECKPOINT_FORMAT, RELEASED_SOURCES
from adapters.terminal import note

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("basin", "planners", "controller", "adapters")
_SUFFIX = ".piece"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, OSError, EOFError),
    *(LookupError, TypeError, ValueError, RuntimeError),
)


@cache
def source_digest() -> str:
    """Of Forebay's own code. Its version number would miss the changes between releases."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((_ROOT / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@dataclass(frozen=True)
class Checkpoints:
    folder: Path
    runs: tuple[str, ...]  # digests of the inputs: under this code, then under earlier releases

    @classmethod
    def of(cls, folder: Path, inputs: object) -> "Checkpoints":
        """`inputs` is all that the results depend on, in a form that the codec can encode."""
        tree = encode(inputs, _array_digest)
        sources = (source_digest(), *RELEASED_SOURCES)
        texts = (json.dumps([source, tree], sort_keys=True) for source in sources)
        return cls(folder, tuple(hashlib.sha256(text.encode()).hexdigest()[:16] for text in texts))

    def save(self, stage: int, index: int, result: object) -> None:
        self.folder.mkdir(exist_ok=True)
        path = self.folder / f"{self.runs[0]}-{stage}-{index}{_SUFFIX}"
        header = {"format": CHECKPOINT_FORMAT, "piece": path.stem}
        write_archive(path, "piece.json", header, result=result)

    def load(self, stage: int, count: int) -> dict[int, Any]:
        """The results of a stage that are there, by their index."""
        results = {}
        for index in range(count):
            paths = (self.folder / f"{run}-{stage}-{index}{_SUFFIX}" for run in self.runs)
            if path := next(filter(Path.exists, paths), None):
                try:
                    results[index] = _read(path)
                except _DAMAGE as error:
                    note([f"{path} cannot be used ({error}), so that piece is done again."])
        return results

    def own(self, first: int = 0) -> int:
        """How many pieces this run has. With `first` at 1, how many an earlier release made."""
        return sum(len(list(self.folder.glob(f"{run}-*{_SUFFIX}"))) for run in self.runs[first:])

    def foreign(self) -> int:
        return len(list(self.folder.glob(f"*{_SUFFIX}"))) - self.own()

    def clear(self) -> None:
        """Those of other runs go too, since their output has just been written over."""
        for pattern in (f"*{_SUFFIX}", f".*{_SUFFIX}.*.part"):
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()


def _read(path: Path) -> Any:
    def check(header: Any) -> None:
        if header["format"] > CHECKPOINT_FORMAT:
            raise ValueError(f"its format is {header['format']}, not {CHECKPOINT_FORMAT}")
        if header["piece"] != path.stem:
            raise ValueError("it has been renamed")

    return read_archive(path, "piece.json", "result", check)


def _array_digest(array: NDArray[Any]) -> str:
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
