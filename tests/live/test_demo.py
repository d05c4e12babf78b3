import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import webbrowser
import zipfile
from pathlib import Path

import pytest

from adapters.cli import demo as demo_module
from adapters.web.api.listening import listening_at
from tests.live.rig import ROOT, eventually, forebay


def test_ctrl_c_ends_the_demo_with_a_summary_and_leaves_no_process(start):
    demo = start("demo", "--no-browser", start_new_session=True)
    eventually(lambda: demo.output.count("Releasing") >= 2, "decisions")
    children = demo.children()
    os.killpg(demo.popen.pid, signal.SIGINT)

    assert demo.wait() == 0
    assert "synthetic" in demo.output
    assert "mpc 100%" in demo.output
    assert "Traceback" not in demo.output
    assert float(re.search(r"unaccounted for +(\S+)", demo.output)[1]) < 1e-9
    assert len(children) >= 2
    eventually(lambda: not any(Path(f"/proc/{pid}").exists() for pid in children), "their end")


def test_an_unknown_example_is_refused_with_the_choices():
    done = forebay("demo", "--example", "nile", check=False)
    assert done.returncode == 2
    assert "monsoon" in done.stderr


@pytest.fixture
def wheel(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return zipfile.ZipFile(next(tmp_path.glob("*.whl")))


def test_the_wheel_holds_the_examples_as_data(wheel):
    names = set(wheel.namelist())
    files = [path for path in (ROOT / "config").rglob("*") if path.is_file()]
    assert {
        f"adapters/example_plants/{path.relative_to(ROOT / 'config')}" for path in files
    } <= names
    assert "adapters/reports/report.html.jinja" in names
    assert "adapters/web/console/static/index.html" in names
    assert not any(name.startswith(("config/", "tests/")) for name in names)


def test_the_demo_opens_a_browser_and_says_when_its_story_ends(tmp_path, monkeypatch, capsys):
    example, opened = shutil.copytree(ROOT / "config/monsoon", tmp_path / "monsoon"), []
    story = example / "demo.toml"
    story.write_text(story.read_text().replace("2024-10-31", "2024-07-06"))
    monkeypatch.setattr(demo_module, "example_folder", lambda _: example)
    monkeypatch.setattr(demo_module, "stop_on_signals", threading.Event)
    monkeypatch.setattr(demo_module, "SECONDS_A_STEP", 0.01)
    monkeypatch.setattr(webbrowser, "open", opened.append)
    monkeypatch.setenv("DISPLAY", ":0")
    demo_module.run(demo_module.Request("monsoon", None, 0, listening_at("127.0.0.1:0"), True))

    output = capsys.readouterr().out
    assert output.index("story ends") < output.index("Decided by")
    (link,) = opened
    assert link.partition("=")[0] in output
    assert link not in output
