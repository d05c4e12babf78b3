import json
import re
import signal
from functools import partial

import pandas as pd
import pytest

from adapters.cli.pareto import combinations, parse_sweeps
from adapters.config import load
from controller.studies import pareto as sweep
from controller.studies.pareto import parse_series
from tests.adapters.parallel.support import SMALL, write_pond
from tests.in_process import run_forebay

SWEEP = ("--sweep", "flood=0,30,3000", "--controller", "value", "--controller", "rule@perfect")


def run_pareto(plant, *options):
    out = plant.parent / "out"
    return run_forebay("pareto", plant, *SMALL, "--workers", 1, "--out", out, *options)


@pytest.fixture
def pond(tmp_path):
    return write_pond(tmp_path)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    plant = write_pond(tmp_path_factory.mktemp("swept"))
    result = run_pareto(plant, *SWEEP)
    assert result.status == 0, result
    return plant, plant.parent / "out", result


def test_a_plan_that_is_picked_backtests_to_its_point(swept, tmp_path):
    plant, out, _ = swept
    rows = pd.read_csv(out / "front.csv").query("controller == 'value'")
    assert rows["objectives.flood"].iloc[0] > rows["objectives.flood"].iloc[-1]
    row = rows.iloc[-1]
    options = ("--plan", out / row["plan"], "--controller", "value", "--out", tmp_path)
    assert (
        run_forebay("backtest", plant, "--period", "2004-01-01..2004-12-31", *options).status == 0
    )
    figures = json.loads((tmp_path / "summary.json").read_text())["objectives"]
    assert row["objectives.energy"] == pytest.approx(figures["energy"]["mean_with_stored"])
    assert row["objectives.flood"] == pytest.approx(figures["flood"]["mean"])
    assert row["weights.flood"] == figures["flood"]["weight"]


def test_the_outputs_agree_and_name_their_forecast(swept):
    _, out, result = swept
    texts = [(out / f"front.{kind}").read_text("utf-8") for kind in ("json", "csv", "html")]
    for text in (*texts, result.out):
        assert "15 days of the true inflows" in text
        assert "perfect foresight of the whole period" in text
    document, rows = json.loads(texts[0]), pd.read_csv(out / "front.csv")
    assert (document["format"], len(document["points"])) == (1, 9)
    assert len(rows) == sum(not point["dominated"] for point in document["points"])
    first = next(point for point in document["points"] if not point["dominated"])
    assert first["objectives"]["flood"] == pytest.approx(rows["objectives.flood"][0])
    assert sum(first["limit_steps"].values()) == rows["limit_steps"][0]
    assert set(rows["plan"].dropna()) == {f"plans/{path.name}" for path in out.glob("plans/*")}
    assert {path.stem for path in out.iterdir()} == {"front", "plans"}
    assert "A lake &lt;above&gt; a town" in texts[2]
    assert not re.search(r"<(script|link)[^>]*(src|href)=\"http", texts[2])


def stop_at_the_second_backtest(plant, monkeypatch):
    outcome, calls = sweep._outcome, []

    def interrupted(*task):
        calls.append(task)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return outcome(*task)

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "_outcome", interrupted)
        result = run_pareto(plant, *SWEEP)
    assert (result.status, "Stopped with 4 finished pieces" in result.err) == (130, True)


def test_the_same_command_resumes_after_ctrl_c(swept, pond, monkeypatch):
    stop_at_the_second_backtest(pond, monkeypatch)
    monkeypatch.setattr(sweep, "make_plan", lambda *_: pytest.fail("it planned again"))
    assert "Resuming with 4 finished pieces" in run_pareto(pond, *SWEEP).err
    assert (pond.parent / "out/front.json").read_text() == (swept[1] / "front.json").read_text()
    assert not (pond.parent / "out/front.checkpoints").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "options"),
    [
        ("plant.toml", '"3 m3/s"', '"4 m3/s"', ()),
        ("flows.csv", "2004-06-01,", "2004-06-01,1", ()),
        ("plant.toml", "", "", ("--horizon", "8d")),
    ],
)
def test_a_changed_command_starts_afresh(pond, monkeypatch, file, old, new, options):
    def stop(*_):
        raise KeyboardInterrupt

    stop_at_the_second_backtest(pond, monkeypatch)
    path = pond.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    monkeypatch.setattr(sweep, "_outcome", stop)
    assert "starts afresh" in run_pareto(pond, *SWEEP, *options).err


def test_sweeps_default_to_the_last_objective_and_multiply(pond):
    plant = load(pond).plant
    assert parse_sweeps([], plant) == {"flood": (1, 10, 100, 1000, 10000)}
    both = combinations(parse_sweeps(["energy=0,1", "flood=2,0,2"], plant), plant)
    assert [tuple(weights.values()) for weights in both] == [(0, 2), (1, 0), (1, 2)]


def test_controllers_pair_with_the_methods_that_suit_them():
    parse = partial(parse_series, forecast="none", default_method="sdp")
    assert parse([], ["mam-dp:policy"])[0].name == "mam-dp:policy"
    found = parse(["sdp", "policy-search"], ["value", "policy", "ssdp:full@skill:0.9"])
    assert [series.name for series in found] == [
        *("sdp:value", "policy-search:value", "policy-search:policy"),
        *("ssdp:full@skill:0.9", "foresight"),
    ]
    assert [series.name for series in parse([], [])] == ["sdp:full", "foresight"]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (("--sweep", "flood=1,-2"), "not negative"),
        (("--sweep", "flod=1"), "Choose from energy, flood"),
        (("--sweep", "flood=1", "--sweep", "flood=2"), "twice"),
        (("--sweep", "flood=0", "--sweep", "energy=0"), "every weight at zero"),
        (("--method", "magic"), "no method 'magic'"),
        (("--method", "ssdp"), "--classes is for sdp"),
        (("--method", "ssdp", "--controller", "sdp:value"), "run by no controller"),
        (("--controller", "foresight"), "always drawn"),
        (("--controller", "sdp:policy"), "policy-search:policy"),
        (("--restarts", 2), "--restarts is for policy-search"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(pond, options, phrase):
    run_pareto(pond, *options).refuses(phrase)
    assert not (pond.parent / "out").exists()
