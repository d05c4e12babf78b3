"""The example plants. They are in config/ in a checkout, and inside the package in a wheel."""

from pathlib import Path

from basin.errors import InputError

_HERE = Path(__file__).resolve().parents[1]


def example_folder(name: str) -> Path:
    root = next(
        path for path in (_HERE / "example_plants", _HERE.parent / "config") if path.is_dir()
    )
    names = sorted(path.parent.name for path in root.glob("*/plant.toml"))
    if name not in names:
        raise InputError(f"There is no example '{name}'. Choose from {', '.join(names)}.")
    return root / name
