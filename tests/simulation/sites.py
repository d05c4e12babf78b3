"""Plants drawn at random, with synthetic flows, and the edits that their plant files undergo."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from math import exp, pi, sin

from adapters.config import load
from adapters.storage.planfile import load_plan
from tests.in_process import run_forebay

TICKS_S = {1: 30, 2: 30, 5: 25, 10: 10, 30: 3, 60: 2, 600: 0.15, 3600: 0.03}
"""With their weights. Long ticks are rare, as each holds hundreds of heartbeats."""
EMPTY_M, FULL_M = 100.0, 120.0


@dataclass(frozen=True)
class Lake:
    name: str
    turbines_m3s: float
    spillway: str  # its name
    consent: bool
    notice_s: float
    ramp: float | None  # m³/s in a second
    ramp_name: str
    steady_m3s: float | None
    steady_name: str
    meters: str  # "none", "release", "outlets" or "both"
    start_m: float
    top_m: float
    least_s: tuple[float, float] | None = None
    """On and off. With these, `turbines` is a reversible unit, and there is a `second` unit."""

    @property
    def capacities(self):
        second = {"second": self.turbines_m3s / 2} if self.least_s else {}
        return {"turbines": self.turbines_m3s, **second, self.spillway: 8 * self.turbines_m3s}

    @property
    def zones(self):
        """By unit: the flows that it may be set to."""
        shares = {
            "turbines": ((-0.6, -0.4), (0, 0), (0.2, 0.5), (0.6, 1)),
            "second": ((0, 0), (0.05, 0.5)),
        }
        size = self.turbines_m3s
        return {
            name: [(a * size, b * size) for a, b in own]
            for name, own in shares.items()
            if self.least_s
        }


@dataclass(frozen=True)
class Site:
    lakes: tuple[Lake, ...]
    step_s: float
    tick_s: float
    report_s: float  # between two reports of the sensors
    blind_s: float
    transfer_s: float
    wetness: float  # the river's flow, as a share of the turbines' capacity
    proof: str  # "acknowledgement" (release 1's ACL), "read-back" or "receipt"
    flags: str  # "retained", "repeated" or "on change"
    checks_seq: bool  # or the receiver takes whatever came last, as release 1's may
    price: float | None = None  # in June, for a site with units. It is 50 in the other months


def draw_site(dice, tick_s=None):
    drawn_s = dice.choices(list(TICKS_S), TICKS_S.values())[0]
    tick_s = tick_s or drawn_s
    size = dice.choice([20.0, 150.0])
    names = dice.choices([["lake"], ["upper", "lower"]], [3, 1])[0]
    return Site(
        lakes=tuple(_draw_lake(dice, name, size, tick_s) for name in names),
        step_s=dice.choice([3600, 21600, 86400]),
        tick_s=tick_s,
        report_s=tick_s / dice.choice([1, 1, 2] if tick_s < 30 else [1, 2, 10]),
        blind_s=max(dice.choice([4, 12]) * tick_s, 10),
        transfer_s=dice.choice([4, 20]) * tick_s,
        wetness=dice.choice([0.4, 0.97, 1.0, 1.5, 3.0]),
        proof=dice.choice(["acknowledgement", "read-back", "read-back", "receipt"]),
        flags=dice.choice(["retained", "repeated", "on change"]),
        checks_seq=dice.random() < 0.5,
    )


def with_units(site, dice):
    lakes = (
        replace(one, least_s=tuple(dice.choice([0, 6, 20]) * site.tick_s for _ in "ab"))
        for one in site.lakes
    )
    return replace(site, lakes=tuple(lakes), price=dice.choice([-5.0, 200.0]))


def _draw_lake(dice, name, size, tick_s):
    return Lake(
        name=name,
        turbines_m3s=size,
        spillway="spillway",
        consent=dice.random() < 0.5,
        notice_s=dice.choice([0, 0, 3, 10]) * tick_s,
        ramp=dice.choice([None, 0.01 * size / tick_s, 0.1 * size / tick_s]),
        ramp_name=f"{name}-ramp",
        steady_m3s=0.05 * size if dice.random() < 0.2 else None,
        steady_name=f"{name}-steady",
        meters=dice.choice(["none", "release", "release", "outlets", "both"]),
        start_m=dice.choice([106.0, 114.0, 117.9, 118.5]),
        top_m=118.0,
    )


def edited(site, dice):
    """One edit, of the kinds that an engineer makes between two runs."""
    lake = dice.choice(site.lakes)
    other = _draw_lake(dice, lake.name, lake.turbines_m3s, site.tick_s)
    change = dice.choice(
        [
            {"ramp": other.ramp},
            {"ramp_name": lake.ramp_name + "x", "steady_name": lake.steady_name + "x"},
            {"steady_m3s": other.steady_m3s},
            {"consent": other.consent, "notice_s": other.notice_s},
            {"top_m": dice.choice([116.0, 118.0, 119.0])},
            {"spillway": "gates" if lake.spillway == "spillway" else "spillway"},
        ]
    )
    lakes = (replace(one, **change) if one is lake else one for one in site.lakes)
    return replace(site, lakes=tuple(lakes)), change


def plant_file(site):
    lines = [
        'format = 1\nsite = "drawn"\ntimezone = "UTC"',
        f'step = "{site.step_s:g} s"\ntick = "{site.tick_s:g} s"',
        f'series.river = {{ file = "flows-{site.lakes[0].turbines_m3s:g}.csv", synthetic = true }}',
        _objective(site.price),
        'planning = { seasonal = "never", weekly_layer = "never" }',
        f'[control]\nblind_after = "{site.blind_s:g} s"\ntransfer = "{site.transfer_s:g} s"',
        f"members = 1\nreceipts = {str(site.proof == 'receipt').lower()}",
        'commitment = "1 h"' * (site.price is not None),
    ]
    for lake, below in zip(site.lakes, [*site.lakes[1:], None], strict=True):
        name, size, to = lake.name, lake.turbines_m3s, f'to = "{below.name}"' if below else ""
        lines += [
            f'[reservoirs.{name}]\nlevel = {{ empty = "{EMPTY_M} m", full = "{FULL_M} m" }}',
            f'storage = {{ empty = "0 hm3", full = "{size:g} hm3" }}',
            'inflow = "river"' * (lake is site.lakes[0]),
            *_machines(lake, to),
            f'[reservoirs.{name}.outlets.{lake.spillway}]\n{to}\ncapacity = "{8 * size:g} m3/s"',
            "consent = true" * lake.consent,
            f'notice = "{lake.notice_s:g} s"' * bool(lake.notice_s),
            f'[limits.{name}-top]\nat = "{name}.level"\nmax = "{lake.top_m} m"',
            f'[limits.{name}-fish]\nat = "{name}.release"\nmin = "{0.05 * size:g} m3/s"'
            * (not lake.least_s or lake.consent),  # no station can pump and keep it
        ]
        if lake.ramp:
            lines += [
                f'[limits.{lake.ramp_name}]\nat = "{name}.release"\nrank = "safety"',
                f'ramp = "{lake.ramp * 3600:.9g} m3/s per h"',
            ]
        if lake.steady_m3s:
            lines += [
                f'[limits.{lake.steady_name}]\nat = "{name}.release"\nseason = "Feb .. Nov"',
                f'steady = "{lake.steady_m3s:g} m3/s"',
            ]
        if site.flags == "on change":  # so that a flag that was never heard is missed
            lines += [f'[signals."{name}/{flag}"]' for flag in ("remote", "turbines/available")]
    return "\n".join(lines) + "\n"


def _objective(price):
    if price is None:
        return 'objectives.energy.kind = "energy"'
    months = ", ".join(f'"{price if month == 5 else 50:g} EUR/MWh"' for month in range(12))
    return f'objectives.sales = {{ kind = "revenue", price = [{months}] }}'


def _machines(lake, to):
    size, power = lake.turbines_m3s, 'power = { efficiency = 0.9, tailwater = "60 m" }'
    if not lake.least_s:
        return [
            f'[reservoirs.{lake.name}.outlets.turbines]\n{to}\ncapacity = "{size:g} m3/s"',
            power,
        ]
    both = f'{to}\n{power}\nleast_on = "{lake.least_s[0]:g} s"\nleast_off = "{lake.least_s[1]:g} s"'
    return [
        f'[reservoirs.{lake.name}.units.turbines]\n{both}\ncapacity = "{size:g} m3/s"',
        f'least_stable_flow = "{0.2 * size:g} m3/s"',
        f'forbidden = ["{0.5 * size:g} .. {0.6 * size:g} m3/s"]',
        f'pump.capacity = "{0.6 * size:g} m3/s"\npump.least_flow = "{0.4 * size:g} m3/s"',
        "pump.efficiency = 0.9",
        f'[reservoirs.{lake.name}.units.second]\n{both}\ncapacity = "{size / 2:g} m3/s"',
        f'least_stable_flow = "{0.05 * size:g} m3/s"',
    ]


def opened(site, folder):
    """The plant file as the service reads it, its plant and its plan. `folder` keeps the plans."""
    size = site.lakes[0].turbines_m3s
    if not (flows := folder / f"flows-{size:g}.csv").exists():
        rows = (
            f"{date(2019, 1, 1) + timedelta(day)},"
            f"{0.7 * size * exp(0.7 * sin(2 * pi * day / 365) + 0.4 * sin(day**1.3)):.3f}"
            for day in range(731)
        )
        flows.write_text("\n".join(["date,river_m3s", *rows]))
    (path := folder / "plant.toml").write_text(plant_file(site))
    outlets = "-".join(lake.spillway for lake in site.lakes)
    if not (plan := folder / f"{size:g}-{site.step_s:g}-{outlets}-{site.price}.plan").exists():
        # Any plan for the same physics will do. It has no limits, whichever site asks first.
        bare = (replace(lake, ramp=None, steady_m3s=None, top_m=118.0) for lake in site.lakes)
        (bare_path := folder / "bare.toml").write_text(plant_file(replace(site, lakes=tuple(bare))))
        options = "--method", "sdp", "--classes", 1, "--points", 5, "--workers", 1
        done = run_forebay(
            "plan", bare_path, "--train", "2019-01-01..2020-12-31", *options, "--out", plan
        )
        assert done.status == 0, done.err
    file = load(path)
    return file, *load_plan(plan, file.plant)
