"""The plan file: a zip of `plan.json` and NumPy arrays. It holds no pickle."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

from adapters.storage.codec import read_archive, write_archive
from adapters.storage.formats import PLAN_FORMAT
from basin.errors import InputError
from basin.plant.fingerprint import fingerprint
from basin.plant.plant import Plant
from planners.plan import Plan

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    NotImplementedError,
)


def save_plan(plan: Plan, path: Path) -> None:
    is_plain = not (plan.persistence or plan.solution.bracket) and plan.options.caution is None
    header = {
        "format": 1 if is_plain else PLAN_FORMAT,
        "site": plan.site,
        "method": plan.method,
        "weights": dict(plan.weights),
        "train": plan.inflows.year.calendar.describe(plan.train),
    }
    write_archive(path, "plan.json", header, plan=plan)


def read_plan(path: Path) -> Plan:
    def check(header: Any) -> None:
        if header["format"] > PLAN_FORMAT:
            raise InputError(
                f"{path} is a plan of format {header['format']}, and this Forebay "
                f"reads up to {PLAN_FORMAT}. Upgrade Forebay, or plan again."
            )

    cure = "Make one with `forebay plan`."
    try:
        plan = read_archive(path, "plan.json", "plan", check)
    except OSError as error:
        raise InputError(
            f"The plan {path} cannot be read: {error.strerror or error}. {cure}"
        ) from error
    except _DAMAGE as error:
        cause = f"at the key {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a plan file, or it is damaged ({cause}). {cure}"
        ) from error
    if not isinstance(plan, Plan):
        raise InputError(f"{path} holds no plan. {cure}")
    return plan


def load_plan(path: Path, plant: Plant) -> tuple[Plant, Plan]:
    """Read a plan, refuse it if it is for other physics, and give the plant its preferences."""
    plan, physics = read_plan(path), fingerprint(plant)
    changed = sorted(
        part for part in {*physics, *plan.physics} if physics.get(part) != plan.physics.get(part)
    )
    if changed:
        other = (
            f"the plant '{plan.site}'"
            if plan.site != plant.site
            else "an earlier version of this plant"
        )
        raise InputError(
            f"{path} was made for {other}. These parts differ: {', '.join(changed)}. "
            "Plan again with `forebay plan`, or give the plant file that it was made from."
        )
    return plan.applied_to(plant), plan
