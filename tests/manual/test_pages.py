import re

import pytest
import typer.main

from adapters.cli import app
from tests.live.rig import ROOT

PAGE = (ROOT / "docs/commands.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"(?ms)^## `?(.+?)`?\n(.*?)(?=^## |\Z)", PAGE))


def commands(group, name):
    if not hasattr(group, "commands"):
        return {name: group}
    return {
        full: command
        for word, member in group.commands.items()
        for full, command in commands(member, f"{name} {word}").items()
    }


COMMANDS = commands(typer.main.get_command(app), "forebay")


def options(text):
    return set(re.findall(r"`(--[a-z-]+)", text))


def test_the_page_has_every_command_and_no_other():
    assert {name for name in SECTIONS if name.startswith("forebay")} == set(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_page_has_every_option_and_no_other(name):
    real = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    text = SECTIONS[name]
    assert options(text) == {word for each in real for word in (*each.opts, *each.secondary_opts)}
    required = {each.opts[0] for each in real if each.required} - {"--state", "--broker"}
    assert set(re.findall(r"\*\*`(--[a-z-]+)", text)) == required


@pytest.mark.parametrize(
    "name",
    [
        "tutorial",
        "commands",
        "architecture",
        "glossary",
        "runbook",
        "mqtt",
        "api",
        "simulation",
        "limits",
    ],
)
def test_links_lead_somewhere(name):
    page = ROOT / f"docs/{name}.md"
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        headings = re.findall(
            r"(?m)^#+ (.+)", (page.parent / file if file else page).read_text("utf-8")
        )
        slugs = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
        assert not anchor or anchor in slugs, (file, anchor)


def test_the_paths_in_the_architecture_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert [
        path for path in re.findall(r"`(\w+/[\w/.]*)`", text) if not (ROOT / path).exists()
    ] == []


def test_the_architecture_leads_to_a_file_that_uses_each_term():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = dict(re.findall(r"(?m)^\| (?:The )?(.+?) \| \[.+\]\(\.\./(.+)\) \|$", text))
    for term in (
        *("water value", "terminal cost", "Anti-windup", "Bumpless transfer"),
        *("fallback chain", "Sensor validation", "Add a planner"),
    ):
        words = " ".join((ROOT / rows[term]).read_text("utf-8").lower().split())
        assert term.lower() in words, rows[term]
