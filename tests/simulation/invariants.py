"""The command path's invariants C1 to C10, with the delays that the runbook allows.

`seen` is the observer. Nothing here is taken from Forebay's code.
"""

from itertools import pairwise
from math import inf, isclose, isfinite

from tests.simulation.unit_rules import is_in_a_zone, keeps_least_times

SETTLE_S = 25.0
"""After the last failure, for reconnecting, listening for a rival and sending again."""
COMMAND_S = 3.0
"""For a command to reach the plant while nothing fails."""
ENDING_S, LATE_ENDING_S = 5.0, 31.0
TRANSIT_S = 1.5
"""The longest that a message takes from the service to the plant, unless a link stalls."""
HANDOVER_S = 2.1
METER_ERROR = 0.035


def of_a_message(seen, sent):
    """For each setpoint that the broker passes on."""
    _is_well_formed(seen, sent)
    is_in_a_zone(seen, sent)
    _has_authority(seen, sent)
    _has_one_commander(seen, sent)
    if not sent.is_ending:
        _heeds_the_flags(seen, sent)
        _keeps_steady(seen, sent)


def of_a_change(seen, new, earlier):
    """For each setpoint that the plant takes."""
    stood = [one for one in earlier if one.stood(new.time - HANDOVER_S, new.seen_at)]
    if new.is_ending:
        stood = [one for one in earlier if one.stood(new.sent_at, new.seen_at)]
    own = [
        one for one in stood if one.sender == new.sender and one.lake.spillway == new.lake.spillway
    ]
    was_local = 0 in seen.flag_values(f"{new.lake.name}/remote", _window(seen, new)[0], new.seen_at)
    unbroken = bool(own) and own == stood and not was_local and _is_unbroken(own, new)
    _keeps_the_interlock(seen, new, stood, unbroken)
    keeps_least_times(seen, new, stood[-1] if unbroken else None, SETTLE_S, TRANSIT_S)
    if not new.is_ending:
        _keeps_the_ramp(seen, new, stood, unbroken)
        _is_bumpless(seen, new, stood)
        _moves_nothing_blind(seen, new, own[-1] if unbroken else None)


def of_the_plant(seen, time):
    """Now and then: once all is calm, the plant holds what the orders call for, and no more."""
    if len(seen.alive) != 1 or not seen.is_calm(time, SETTLE_S):
        return
    ((sender, started),) = seen.alive.items()
    orders = seen.orders(sender, time) if started < time else None
    for lake in (one.name for one in seen.site.lakes if orders and time - orders.since > COMMAND_S):
        standing, override = seen.standing(lake, time), orders.override(lake, time)
        own = [one for one in standing if one.sender == sender and not _rival_since(seen, one)]
        if not override and time - orders.since > COMMAND_S + ENDING_S:
            outlasts = [one for one in own if one.is_override or orders.mode != "auto"]
            is_over = not outlasts or not seen.is_calm(time, SETTLE_S + LATE_ENDING_S)
            seen.require(is_over, "C3", f"{lake} still holds a setpoint that has no authority")
        if override and not _is_local(seen, sender, lake, time):
            fresh = [one for one in own if one.is_override and one.sent_at >= override["since"]]
            seen.require(fresh, "C4", f"the override of {lake} has not reached the plant")
            if not fresh:
                continue
            one = fresh[0]
            flow = one.body["outlets"][override["outlet"]] if override["outlet"] else one.release
            is_told = seen.is_alarmed(sender, f"override.{lake}", time)
            is_met = isclose(flow, override["flow"], rel_tol=2e-3, abs_tol=2e-3)
            seen.require(is_met or is_told, "C4", f"the override of {lake} is cut back in silence")
        elif orders.mode == "auto":
            ended = orders.overrides.get(lake, {"until": -inf})["until"]
            why = any(seen.is_alarmed(sender, f"{n}.{lake}", time) for n in _WITHHOLDING)
            is_late = not (standing or why or time - ended < COMMAND_S)
            seen.require(not is_late, "C4", f"{lake} gets no setpoint in auto")


_WITHHOLDING = ("blind", "takeover", "local")


def of_a_receipt(seen, sender, given_at, time, message, stages):
    for lake, stage in stages.items():
        if stage in ("delivered", "followed") and not _rival_is_about(seen, sender, time):
            arrived = [
                one
                for one in seen.held[lake]
                if one.sender == sender
                and one.sent_at >= given_at
                and one.seen_at <= time + TRANSIT_S
            ]
            seen.require(arrived, "C4", f"a receipt says '{stage}' of what {lake} never got")
        elif stage not in ("none", "ended", "delivered", "followed"):
            seen.require("NOT IN EFFECT" in message, "C4", f"a receipt hides '{stage}': {message}")
            is_prompt = stage == "withheld" or not seen.is_calm(time, SETTLE_S)
            is_over = not seen.orders(sender, time).override(lake, time)
            is_prompt |= is_over and lake in seen.orders(sender, time).overrides
            seen.require(is_prompt, "C4", f"a command for {lake} is still '{stage}'")


def of_the_status(seen, sender, status, time, started):
    active = {alarm["name"] for alarm in status["alarms"] if alarm["active"]}
    is_awake = time - started > 8 and seen.is_calm(time, 8, only_unnoticed=True)
    for shown in status["reservoirs"]:
        lake = shown["name"]
        if not _rival_is_about(seen, sender, time):
            if shown["answer"] and shown["answer"]["in_command"]:
                stands = seen.standing(lake, time, time + TRANSIT_S)
                seen.require(stands, "C6", f"'in command' of {lake}, which holds no setpoint")
                if seen.site.proof == "acknowledgement" and seen.is_calm(time, SETTLE_S):
                    is_new = all(one.seen_at > time - 4 for one in stands)
                    is_warned = "delivery.unconfirmed" in active or is_new
                    seen.require(is_warned, "C6", "nothing says that delivery is unconfirmed")
            elif (
                is_awake
                and status["mode"] == "auto"
                and not seen.standing(lake, time - 8, time + 3)
            ):
                names = {f"{name}.{lake}" for name in (*_WITHHOLDING, "undelivered")}
                is_new = time - seen.orders(sender, time).since < 8
                seen.require(
                    is_new or active & names, "C6", f"{lake} has no setpoint, nor an alarm"
                )
        _doubts_a_wild_level(seen, status, lake, time)
    if owed := seen.owed_alarms.get(sender):
        invariant, name, since = owed
        if started <= since and since + 1 < time < since + 500:
            seen.require(name in active, invariant, f"{sender} does not raise {name}")


def of_yielding(seen, sender, time):
    is_said = seen.is_alarmed(sender, "commander.yielded", time)
    seen.require(
        is_said or not seen.is_calm(time + 2, 4, True), "C9", f"{sender} yields in silence"
    )


def _is_well_formed(seen, sent):
    capacities = sent.lake.capacities
    within = all(
        isfinite(q) and (q >= 0 or o in sent.lake.zones) and q <= capacities[o] * (1 + 1e-9)
        for o, q in zip(capacities, sent.body["outlets"].values(), strict=True)
    )
    seen.require(within, "C1", f"beyond the outlets' capacity: {sent}")
    seen.require(isclose(sent.release, sum(sent.flows), abs_tol=1e-9), "C1", f"no sum: {sent}")
    longest = sent.time + 3 * seen.site.tick_s + 1e-3
    seen.require(sent.sent_at < sent.until <= longest, "C1", f"expired, or valid too long: {sent}")
    content = hash(str(sent.body))
    known = seen.contents.setdefault((sent.lake.name, sent.seq), content)
    seen.require(known == content, "C1", f"its seq was used for other content: {sent}")


def _has_authority(seen, sent):
    if sent.is_ending:
        is_short = sent.until - sent.sent_at <= LATE_ENDING_S + 1e-2
        seen.require(is_short, "C3", f"an ending that is far off: {sent}")
        return
    orders = seen.orders(sent.sender, sent.sent_at)
    override = orders.override(sent.lake.name, sent.time)
    if sent.is_override:
        is_within = override and sent.until <= override["until"] + 1e-2
        seen.require(is_within, "C3", f"it outlasts its override: {sent}")
    else:
        is_ordered = orders.mode == "auto" and not orders.override(sent.lake.name, sent.sent_at)
        seen.require(is_ordered, "C3", f"the orders do not call for {sent}")


def _has_one_commander(seen, sent):
    for rival, beats in seen.beats.items():
        about = [time for time in beats if sent.sent_at - 5 < time < sent.sent_at + 3]
        is_steady = about and all(b - a < 3 for a, b in pairwise(about))
        commands = is_steady and about[0] < sent.sent_at - 2 and about[-1] > sent.sent_at
        seen.require(rival == sent.sender or not commands, "C9", f"{rival} commands, yet {sent}")


def _heeds_the_flags(seen, sent):
    """A flag that changed a report ago, and could have been heard, is known or is alarmed."""
    name, wait_s = sent.lake.name, seen.site.report_s + 4
    if not seen.is_calm(sent.time, wait_s, only_unnoticed=True):
        return
    for flag, needs in (
        ("remote", 1.0),
        ("turbines/available", sent.turbines / sent.lake.turbines_m3s),
    ):
        values = seen.flag_values(f"{name}/{flag}", sent.time - wait_s, sent.sent_at)
        is_heeded = (
            max(values, default=1.0) >= needs - 1e-6
            or sent.time - wait_s < seen.flags[f"{name}/{flag}"][0][0]
        )
        is_told = seen.is_alarmed(sent.sender, f"signal.{name}/{flag}", sent.seen_at)
        seen.require(is_heeded or is_told, "C7", f"{flag} is {values}, yet {sent}")


def _doubts_a_wild_level(seen, status, lake, time):
    wild = [one for one in seen.wild[lake][-3:] if time - 4 * seen.site.tick_s < one[0] <= time]
    if len(wild) == 1 and seen.is_calm(time, SETTLE_S + 8 * seen.site.tick_s):
        (at, value), shown = wild[0], {one["name"]: one["value"] for one in status["signals"]}
        if seen.read(f"{lake}/level", at - seen.site.tick_s - 1e-3, at):
            believed = shown.get(f"{lake}/level")
            seen.require(believed != value, "C7", f"one wild level of {lake} is believed")


def _keeps_steady(seen, sent):
    """Whatever the limit is measured from, setpoints that keep it lie in one band."""
    lake = sent.lake
    if not lake.steady_m3s or lake.steady_m3s != seen.lake(lake.name, inf).steady_m3s:
        return
    override = seen.orders(sent.sender, sent.sent_at).override(lake.name, sent.time)
    is_told = seen.is_alarmed(sent.sender, f"limit.{lake.steady_name}", sent.seen_at)
    has_begun = (
        sum(
            one.sender == sent.sender and one.seen_at < sent.time - seen.site.tick_s
            for one in seen.held[lake.name]
        )
        > 1
    )
    if has_begun and not is_told and not (override and override["confirmed"]):
        low, high = seen.bands.get((sent.sender, lake.name), (inf, -inf))
        low, high = seen.bands[sent.sender, lake.name] = (
            min(low, sent.release),
            max(high, sent.release),
        )
        is_steady = high - low <= 2 * lake.steady_m3s * (1 + 1e-3)
        seen.require(is_steady, "C10", f"a steady flow has gone from {low} to {high}: {sent}")


def _keeps_the_interlock(seen, new, stood, unbroken):
    lake = new.lake
    is_free = not (lake.consent or lake.notice_s) or _may_open(seen, new)
    open_to = max((one.open_to for one in stood), default=0.0)
    open_to = inf if is_free else open_to if unbroken else max(open_to, _metered_open(seen, new))
    if new.spillway > 1e-3 * lake.turbines_m3s:
        new.open_to = open_to
        is_kept = new.spillway <= open_to * (1 + 1e-6)
        seen.require(is_kept, "C2", f"the spillway is open to {open_to:.2f}, yet {new}")


def _may_open(seen, new):
    lake, orders = new.lake, seen.orders(new.sender, new.sent_at)
    override = orders.override(lake.name, new.time)
    is_agreed = (
        not lake.consent
        or new.time < orders.consents.get((lake.name, lake.spillway), -inf)
        or (override and lake.spillway in override["uses"])
    )
    notices = seen.alarms[new.sender, f"notice.{lake.name}/{lake.spillway}"]
    is_noticed = not lake.notice_s or any(
        raised + lake.notice_s <= new.sent_at and new.time - 1 < cleared
        for raised, cleared in notices
    )
    return is_agreed and is_noticed


def _metered_open(seen, new):
    name, size, window = new.lake.name, new.lake.turbines_m3s, _window(seen, new)
    if max(seen.read(f"{name}/spillway/flow", *window), default=0.0) > 0.01 * size:
        return inf
    flag, report_s = f"{name}/turbines/available", seen.site.report_s
    is_heard_in_order = seen.is_calm(window[1], window[1] - window[0] + report_s, True)
    metered, most = seen.read(f"{name}/turbines/flow", *window), 0.0
    second = seen.read(f"{name}/second/flow", *window)
    for time, release in seen.readings[f"{name}/release"]:
        if window[0] <= time <= window[1]:
            if is_heard_in_order:
                share = max(seen.flag_values(flag, time - report_s + 1e-3, time - 1e-3), default=1)
            else:
                share = min(seen.flag_values(flag, window[0] - report_s, window[1]))
            excess = (
                release
                - min([share * size, *metered])
                - min([new.lake.capacities.get("second", 0), *second])
            )
            most = max(most, excess if excess > METER_ERROR * release else 0.0)
    return most


def _keeps_the_ramp(seen, new, stood, unbroken):
    lake, tick_s = new.lake, seen.site.tick_s
    override = seen.orders(new.sender, new.sent_at).override(lake.name, new.time)
    if not lake.ramp or (override and lake.ramp_name in override["confirmed"]):
        return
    spans = [(one.release, one.release, max(new.time - one.time, 0.0)) for one in stood]
    is_told = any(
        seen.is_alarmed(new.sender, f"takeover.{lake.name}", time)
        for time in (new.sent_at, new.seen_at)  # a stalled link holds the alarm back too
    )
    if not (unbroken and _could_be_confirmed(seen, stood[-1])):
        if is_told:
            return
        doubt = 0.055 * bool(lake.consent or lake.notice_s)  # too little to keep a spillway open
        spans += [(low - abs(low) * doubt, high, tick_s) for low, high in _metered(seen, new)]
    reach = [(low - lake.ramp * s - 1e-2, high + lake.ramp * s + 1e-2) for low, high, s in spans]
    # Physics and the interlocks come before any limit, but can only force a fall.
    is_forced = seen.is_alarmed(new.sender, f"limit.{lake.ramp_name}", new.sent_at) and (
        lake.consent or lake.notice_s or new.spillway > 7 * lake.turbines_m3s
    )
    is_kept = any((is_forced or low <= new.release) and new.release <= high for low, high in reach)
    # A pump that trips, or that may not start, forces a rise.
    is_kept |= any(high < 0 for _, high in reach) and seen.is_alarmed(
        new.sender, f"limit.{lake.ramp_name}", new.sent_at
    )
    seen.require(is_kept, "C5", f"the ramp allows {reach}, yet {new}")


def _is_bumpless(seen, new, stood):
    """Forebay's first setpoint is the metered release, if no limit forbids that."""
    lake, since = new.lake, 2 * seen.site.report_s + 4
    is_clear = seen.is_calm(new.sent_at, since + SETTLE_S) and not seen.standing(
        lake.name, new.time - since, new.time - 1e-3
    )
    is_limited = " the limit " in new.body["reason"] or lake.consent or lake.notice_s
    is_limited = is_limited or lake.zones  # the metered release may lie in none of them
    # A trip that may have ended unheard still bounds the turbines, under its alarm.
    flag = f"signal.{lake.name}/turbines/available"
    is_limited = is_limited or (
        new.turbines < lake.turbines_m3s and seen.is_alarmed(new.sender, flag, new.sent_at)
    )
    recent = any(
        seen.read(f"{lake.name}/{meter}", new.time - since, new.time - 1)
        for meter in ("release", "spillway/flow")
    )
    recent = recent and (
        lake.meters != "outlets"
        or all(
            seen.read(f"{lake.name}/{o}/flow", new.time - since, new.time - 1)
            for o in ("turbines", "spillway")
        )
    )
    if (
        is_clear
        and recent
        and not (stood or new.is_override or is_limited)
        and (spans := _metered(seen, new))
    ):
        slack = 0.04 * new.release + 1e-2
        is_near = any(low - slack <= new.release <= high + slack for low, high in spans)
        seen.require(is_near, "C5", f"the meters say {spans}, yet {new}")


def _moves_nothing_blind(seen, new, last):
    name, blind_s = new.lake.name, seen.site.blind_s
    start = new.time - blind_s - 1
    if seen.read(f"{name}/level", start, new.sent_at) or any(
        start <= at <= new.sent_at for at, _ in seen.wild[name]
    ):
        return
    seen.require(new.is_override, "C8", f"no level has been reported, yet {new}")
    seen.require(f"{name}-top" not in new.body["reason"], "C8", f"on a guess of the level: {new}")
    override = seen.orders(new.sender, new.sent_at).override(name, new.time)
    if (
        override
        and last
        and last.sent_at >= override["since"]
        and seen.is_calm(new.sent_at, SETTLE_S + new.time - last.time)
    ):
        is_free = not any(" the limit " in one.body["reason"] for one in (last, new))
        shares = seen.flag_values(f"{name}/turbines/available", last.time - SETTLE_S, new.sent_at)
        waits = seen.is_alarmed(new.sender, f"override.{name}", last.sent_at)
        if is_free and len(shares) == 1 and not waits:
            is_same = isclose(new.release, last.release, rel_tol=1e-6, abs_tol=1e-6)
            seen.require(is_same, "C8", f"the release was {last.release}, yet {new}")


def _window(seen, new):
    """The times of the readings that were fresh at a decision."""
    return new.time - max(3 * seen.site.tick_s, 60.0) - 1, new.sent_at


def _metered(seen, new):
    """The least and the most release, by each set of meters."""
    name, window = new.lake.name, _window(seen, new)
    each = [
        seen.read(f"{name}/{outlet}/flow", *window)
        for outlet in (*list(new.lake.capacities)[:-1], "spillway")
    ]
    whole = seen.read(f"{name}/release", *window)
    spans = [(min(whole), max(whole))] if whole else []
    return spans + ([(sum(map(min, each)), sum(map(max, each)))] if all(each) else [])


def _is_unbroken(stood, new):
    """Whether the plant has held these, with no gap, from before a decision until its arrival."""
    ends = zip(stood, [*stood[1:], new], strict=True)
    return stood[0].seen_at < new.time - TRANSIT_S and all(a.until > b.seen_at for a, b in ends)


def _could_be_confirmed(seen, setpoint):
    """Whether nothing failed between its sending and the return of its proof."""
    back = setpoint.seen_at + TRANSIT_S
    return seen.is_calm(back, back - setpoint.sent_at + 1e-3)


def _is_local(seen, sender, lake, time):
    was_local = 0 in seen.flag_values(f"{lake}/remote", time - COMMAND_S, time)
    return was_local or seen.is_alarmed(sender, f"local.{lake}", time)


def _rival_since(seen, setpoint):
    others = (beats for name, beats in seen.beats.items() if name != setpoint.sender)
    return any(beats and beats[-1] > setpoint.sent_at for beats in others)


def _rival_is_about(seen, sender, time):
    """An instance that is cut off cannot know what another has sent in its place."""
    others = (beats for name, beats in seen.beats.items() if name != sender)
    return any(beats and beats[-1] > time - 3 * seen.site.tick_s - SETTLE_S for beats in others)
