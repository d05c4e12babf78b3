"""The reference page and the exported schema keep up with the format."""

import re
from pathlib import Path

import pytest

from adapters.config import json_schema, load

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "plant-file.md").read_text(encoding="utf-8")
FIRST, *ADDITIONS = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def fields():
    schema = json_schema()
    for section in (schema, *schema["$defs"].values()):
        yield from section["properties"].items()


@pytest.mark.parametrize(
    "addition", ["", *ADDITIONS, "".join(ADDITIONS)], ids=lambda text: text.split("\n")[0]
)
def test_examples_load(path, addition):
    path.write_text(FIRST + addition, encoding="utf-8")
    assert load(path).record()


def test_every_key_is_described_in_the_schema():
    assert [key for key, field in fields() if not field.get("description")] == []


def test_every_key_is_on_the_page():
    assert [key for key, _ in fields() if not re.search(rf"\b{key}\b", PAGE)] == []


@pytest.mark.parametrize("case", ["kennebec-a", "kennebec-b"])
def test_benchmarks_with_no_curve_files_load_without_their_data(case):
    assert load(ROOT / "benchmarks" / case / "plant.toml").plant.site == case
