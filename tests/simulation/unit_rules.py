"""The units' rules U1 and U2, as the observer `seen` judges them."""


def is_in_a_zone(seen, sent):
    """U1: each unit is stopped or in a zone, is named so, and no station pumps and generates."""
    seen.require(("units" in sent.body) == bool(sent.lake.zones), "U1", f"its units: {sent}")
    for unit, zones in sent.lake.zones.items():
        flow = sent.body["outlets"][unit]
        is_inside = any(low - 1e-6 <= flow <= high + 1e-6 for low, high in zones)
        seen.require(is_inside, "U1", f"{unit} is in no zone: {sent}")
        said = {"state": ("stopped", "generating", "pumping")[_sign(flow)], "flow_m3s": flow}
        seen.require(sent.body["units"][unit] == said, "U1", f"{unit} is misnamed: {sent}")
        seen.require(flow <= 0 or sent.turbines >= 0, "U1", f"it pumps and generates: {sent}")


def keeps_least_times(seen, new, last, settle_s, transit_s):
    """U2: while setpoints stand with no gap, least times hold, or an alarm says why not."""
    name = new.lake.name
    for unit in new.lake.zones:
        since = seen.switched.pop((name, unit), None)
        if last is None:
            continue
        before, now = (_sign(one.body["outlets"][unit]) for one in (last, new))
        seen.switched[name, unit] = since if before == now else new.seen_at
        if before == now or new.is_ending:
            continue
        on_s, off_s = new.lake.least_s
        owed = {"least_off": off_s} if before and now else {}
        if since is not None:
            owed["least_on" if before else "least_off"] = (on_s if before else off_s) - (
                new.seen_at - since
            )
        override = seen.orders(new.sender, new.sent_at).override(name, new.time)
        has_tripped = (
            min(
                seen.flag_values(f"{name}/{unit}/available", last.time - settle_s, new.sent_at),
                default=1,
            )
            < 1
        )
        for rule, left_s in owed.items():
            limit = f"{name}.{unit}.{rule}"
            is_excused = (
                (override and limit in override["confirmed"])
                or seen.is_alarmed(new.sender, f"limit.{limit}", new.seen_at)
                or (
                    not now
                    and (
                        has_tripped
                        or seen.is_alarmed(
                            new.sender, f"signal.{name}/{unit}/available", new.seen_at
                        )
                    )
                )
            )
            seen.require(
                left_s <= transit_s or is_excused,
                "U2",
                f"{limit} has {left_s:.1f} s left, yet {new}",
            )


def _sign(flow):
    return (flow > 0) - (flow < 0)
