import pytest

from adapters.config import load
from basin.errors import InputError

CURVE = 'curve = "level_storage.csv"'
INFLOW = 'inflow = "inflow"'
CAPACITY = 'capacity = "215 m3/s"'
TURBINES = "reservoirs.lake.outlets.turbines"


def points(rows):
    return f'curve = {{ units = ["m", "hm3"], points = {rows} }}'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format must be 1"),
        ("format = 1", "format = 2\nnovelty = 1", "format is 2, but this Forebay reads only"),
        ('"river"', '"a/b"', "site cannot serve as a name"),
        ("Etc/GMT-1", "Europe/Olso", "Did you mean 'Europe/Oslo'?"),
        ("Etc/GMT-1", "Europe", "not a zone"),
        ('"6 h"', '"7 h"', "step is 7 h. Give whole seconds that divide a day"),
        ('"6 h"', '"6 h"\ntick = "4 h"', "tick is 4 h, which does not divide the step (6 h)"),
        ('"6 h"', '"1 month"\ntick = "1 week"', "does not divide the step"),
        ('"6 h"', "6 h", "Put a quantity in quotes"),
        ('unit = "m3/s"', 'unit = "m"', "series.inflow.unit: "),
        ('"281 m"', '"291 m"', "empty is the same as full"),
        ('"281 m"', '"270 m"', "empty is 270 m, beyond the curve (280 to 292 m"),
        ('"291 m" }', '"291 m", start = "292 m" }', "start is 292 m, outside the reservoir"),
        ('"291 m" }', '"291 m", start = "120 %" }', "start is 120 %"),
        (CURVE, "", "reservoirs.lake.curve is missing"),
        (CURVE, 'curve = "absent.csv"', "absent.csv"),
        (CURVE, 'curve = "."', "reservoirs.lake.curve: "),
        (CURVE, 'curve = "tailwater.csv"', "but it has"),
        (CURVE, "curve = true", "curve is true, but must be a quantity, a file's name"),
        (CURVE, points("[[280, 0]]"), "at least two points"),
        (CURVE, points("[[280, 0], [295, nan]]"), "points[2][2] is nan, but must be a finite"),
        (CURVE, points("[[280, 0], [295, 5], [293, 9]]"), "293 m follows 295 m"),
        (CURVE, points("[[280, 0], [285, 5], [293, 5]]"), "does not after 285 m"),
        (CURVE, "curve = { points = [[280, 0], [295, 5]] }", "units are missing"),
        (CURVE, 'curve = { file = "level_storage.csv", factor = 2 }', "factor has no use"),
        (INFLOW, 'inflow = ["inflow", "inflo"]', "not a series. Did you mean 'inflow'?"),
        (INFLOW, "inflow = { inflow = -1 }", "a factor must be above zero"),
        (INFLOW, f'{INFLOW}\nguide = "300 m"', "guide reaches 300 m"),
        (INFLOW, f'{INFLOW}\nflood_table = "5 m3/s"', "flood_table must be a table"),
        (INFLOW, f'{INFLOW}\nevaporation = "inflow"', "already used as a flow"),
        (INFLOW, f'{INFLOW}\nwhen_full = "outlet"', "Did you mean 'outlets'?"),
        (CAPACITY, "", f"{TURBINES}.capacity is missing"),
        (CAPACITY, "capacity = 215", f"{TURBINES}.capacity: "),
        (CAPACITY, 'capacity = "215 m"', f"{TURBINES}.capacity: "),
        (CAPACITY, 'capacity = "-5 m3/s"', "cannot be negative"),
        (CAPACITY, 'capacity = "0 m3/s"', "is zero at every level"),
        (CAPACITY, 'capacity = "inf m3/s"', f"{TURBINES}.capacity"),
        (CAPACITY, "capacity = nan", f"{TURBINES}.capacity"),
        (CAPACITY, 'capacty = "215 m3/s"', "capacty is not a known key. Did you mean 'capacity'?"),
        (CAPACITY, f'{CAPACITY}\nleast_stable_flow = "300 m3/s"', "beyond the outlet's capacity"),
        (CAPACITY, f'{CAPACITY}\nforbidden = ["9 .. 6 m3/s"]', "Put the lower flow first"),
        (CAPACITY, f'{CAPACITY}\nforbidden = ["1 .. 6 m3/s", "5 .. 9 m3/s"]', "overlaps"),
        (CAPACITY, f'{CAPACITY}\noutages = [{{ period = "soon" }}]', "outages[1].period: 'soon'"),
        ('to = "town"', 'to = "twon"', "Did you mean 'town'?"),
        ('to = "town"', 'to = "town"\ntravel_time = ""', "travel_time is empty"),
        ('"291 m"', '"1e308 m"', "too large"),
        ('to = "town"', "", "points.town gets no water"),
        ("0.86", "86", "efficiency is 86. Give a share"),
        ('"240 m"', '"340 m"', "Are both on the same datum?"),
        ("[points.town]", '[points.town]\nto = "lake"', "feeds itself: lake → town → lake"),
        ("[points.town]", '[points.town]\nloss = "2 %"', "points.town.loss has no use"),
        ("[points.town]", "[points.town]\n[points.lake]", "same name as reservoirs.lake"),
        ("[points.town]", '[points.town]\ntick = "1 h"', "belongs at the top of the file"),
        ('power = { efficiency = 0.86, tailwater = "240 m" }', "", "but nothing generates"),
        ('"energy"', '"energy"\nabove = "3 m"', 'above has no use when kind is "energy"'),
        ('"energy"', '"revenue"', "objectives.energy.price is missing"),
        ('"energy"', '"energy"\nweight = inf', "weight is inf, but must be a finite number"),
        ('"energy"', '"energy"\nstored = "1 $/m3"', "is not energy for a volume"),
        ('"energy"', '"energy"\nstored = { lak = "1 kWh/m3" }', "Did you mean 'lake'?"),
    ],
)
def test_one_mistake_gives_one_line(problems, old, new, message):
    (line,) = problems({old: new})
    assert message in line


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('at = "lake.level"', "limits nothing"),
        ('at = "town.level"\nmax = "3 m"', "points.town has no level. Give it a rating."),
        ('at = "lake"\nmax = "3 m"', "Choose from lake.flow, lake.level"),
        ('at = "lake.level"\nmin = "289 m"\nmax = "283 m"', "min is above max"),
        ('at = "lake.level"\nmin = ["282 m", "283 m"]', "has 2 values. Give 12"),
        ('at = "lake.level"\nmin = "282 m"\nby = "Jun 31"', "June has no day 31"),
        ('at = "lake.level"\nmin = "282 m"\nseason = "summer"', "'summer' is not a season"),
        ('at = "lake.level"\nmin = "282 m"\nrank = "license"', "Did you mean 'licence'?"),
        ('at = "lake.level"\nfall = "-1 m/d"', "cannot be negative"),
        ('at = "lake.level"\nsteady = "1 m"', "needs a season"),
        ('at = "lake.level"\nmin = "282 m"\nstand_in = { min = "283 m" }', "stand_in has no use"),
    ],
)
def test_a_mistake_in_a_limit(problems, keys, message):
    (line,) = problems(add=f"[limits.new]\n{keys}")
    assert line.startswith("limits.new")
    assert message in line


def test_problems_are_listed_together(problems):
    found = problems(
        {INFLOW: 'inflows = "inflow"', '"281 m"': '"295 m"'}, '[series.spare]\nfile = "flows.csv"'
    )
    assert found[:2] == [
        "reservoirs.lake.inflows is not a known key. Did you mean 'inflow'?",
        "reservoirs.lake.level.empty is 295 m, above full (291 m). Were they swapped?",
    ]
    assert [line.split(". ")[0] for line in found[2:]] == ["series.spare is used by nothing"]


def test_a_missing_key_does_not_hide_other_problems(problems):
    found = problems({CAPACITY: "", '"6 h"': '"7 h"', '"energy"': '"energy"\nweight = -1'})
    keys = {line.split()[0] for line in found}
    assert keys == {f"{TURBINES}.capacity", "objectives.energy.weight", "step"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_windows_saves_them(path, encoding):
    text = 'description = "Hòa Bình"' + path.read_text()
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load(path).description == "Hòa Bình"


def test_what_is_no_plant_file(path):
    with pytest.raises(InputError, match="this is a folder"):
        load(path.parent)
    with pytest.raises(InputError, match="no such file"):
        load(path.with_name("absent.toml"))
    with pytest.raises(InputError, match="no such folder"):
        load(path, data=path.with_name("absent"))
    path.write_bytes("format = 1\n# Hòa".encode("cp1252"))
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        load(path)
