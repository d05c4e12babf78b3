"""The stored formats: each kind of record, its keys, and the class that it is read into.

Kinds and keys are what files hold, and never change. Classes and fields may be renamed or moved at
will: only the right-hand sides below follow them.

An optional key is listed in `added` too. A record that leaves it at its field's default is written,
and digested, exactly as before the key existed.

To change a record otherwise, declare a new kind for its class. Point the old kind at a function
that takes the old keys and returns the new class. That function is the migration. Then raise the
format of each file that can hold the new kind, so that an older Forebay refuses it by name.
"""

from typing import NamedTuple

PLAN_FORMAT = 2
"""Format 1 has no level of prices, no caution and no cuts. A plan with none is written in it."""
CHECKPOINT_FORMAT = USERS_FORMAT = SESSIONS_FORMAT = CONTACT_FORMAT = 1
JOURNAL_FORMAT = 2
"""Format 1 has no record of the command path, and its snapshots no `delivery`."""
ORDERS_FORMAT = 2
"""In format 1, an override does not say which outlets it uses."""

RELEASED_SOURCES = ("29962cdf5531",)
"""The `source_digest` of each earlier release, whose checkpoints can still be resumed."""


class Record(NamedTuple):
    kind: str
    target: str  # a class or a migration, by its full name
    keys: str  # each is `key`, or `key=field` where the two differ
    added: frozenset[str] = frozenset()  # later keys, which are left out while at their default


_ADDED_TO_OUTLET = "recorded unit pump penstock wear smallest_move_m3s least_between_moves_s"

# In the journal, beside each decision.
_PLANT = (
    Record(
        "Plant",
        "basin.plant.plant.Plant",
        "site calendar step tick nodes objectives limits loops control planning units",
    ),
    Record("Calendar", "basin.time.calendar.Calendar", "zone"),
    Record("Period", "basin.time.calendar.Period", "start end"),
    Record("Season", "basin.time.calendar.Season", "first last"),
    Record(
        "Control",
        "basin.plant.plant.Control",
        "horizon_s members deadline_s blind_after_s transfer_s level_ages_s breach_probability"
        " commitment_s caution",
        added=frozenset({"level_ages_s", "breach_probability", "commitment_s", "caution"}),
    ),
    Record("Caution", "basin.plant.caution.Caution", "weight share"),
    Record(
        "Planning",
        "basin.plant.plant.Planning",
        "seasonal weekly_s learn weekly_layer price_level",
        added=frozenset({"weekly_layer", "price_level"}),
    ),
    Record("Loop", "basin.plant.plant.Loop", "gains band dead_band_m level_noise_m"),
    Record("Gains", "basin.plant.plant.Gains", "proportional integral derivative"),
    Record(
        "Reservoir",
        "basin.plant.network.Reservoir",
        "name curve empty_m3 full_m3 outlets inflows spill capacity when_full head_at evaporation"
        " flood_table guide withdrawals recorded start_release_m3s has_level",
        added=frozenset({"withdrawals", "recorded", "start_release_m3s", "has_level"}),
    ),
    Record(
        "RunOfRiver",
        "basin.plant.network.RunOfRiver",
        "name level_m outlets inflows spill withdrawals",
        added=frozenset({"withdrawals"}),
    ),
    Record(
        "Point",
        "basin.plant.network.Point",
        "name inflows rating spill outlets withdrawals",
        added=frozenset({"withdrawals"}),
    ),
    Record("Withdrawal", "basin.plant.network.Withdrawal", "name demand season return_flow rank"),
    Record(
        "Outlet",
        "basin.plant.network.Outlet",
        f"name capacity reach power forbidden outages consent notice_s {_ADDED_TO_OUTLET}",
        added=frozenset(_ADDED_TO_OUTLET.split()),
    ),
    Record("Reach", "basin.plant.network.Reach", "to travel_s loss spread", frozenset({"spread"})),
    Record("Outage", "basin.plant.network.Outage", "period available"),
    Record("Turbine", "basin.plant.machines.Turbine", "efficiency tailwater"),
    Record(
        "ScaledTurbine",
        "basin.plant.machines.ScaledTurbine",
        "reference reference_head_m tailwater",
    ),
    Record("FlowTurbine", "basin.plant.machines.FlowTurbine", "power"),
    Record("Pump", "basin.plant.machines.Pump", "capacity_m3s least_m3s power"),
    Record("Penstock", "basin.plant.machines.Penstock", "name friction"),
    Record("Unit", "basin.plant.machines.Unit", "least_on_s least_off_s"),
    Record(
        "Wear",
        "basin.plant.machines.Wear",
        "start_cost stop_cost rough rough_cost_per_s charged_to starts_at",
    ),
    Record("HillChart", "basin.plant.curves.HillChart", "flows heads values"),
    Record("Table", "basin.plant.curves.Table", "x y"),
    Record("Polynomial", "basin.plant.curves.Polynomial", "coefficients"),
    Record(
        "LevelNetwork",
        "basin.plant.curves.NeuralRating",
        "inputs hidden_weights hidden_bias output_weights output_bias",
    ),
    Record(
        "Objective",
        "basin.plant.goals.Objective",
        "name kind at unit weight rate threshold scale exponent season stored",
    ),
    Record("Limit", "basin.plant.goals.Limit", "name kind at value rank season by stand_in"),
    Record("Place", "basin.plant.goals.Place", "quantity node outlet"),
    Record("Yearly", "basin.plant.goals.Yearly", "daily"),
    Record("FromSeries", "basin.plant.goals.FromSeries", "name"),
)

# In plan files and checkpoints.
_PLAN = (
    Record(
        "Plan",
        "planners.plan.Plan",
        "method options site weights train physics data scales inflows profile solution guide",
    ),
    Record(
        "Options",
        "planners.plan.Options",
        "method points classes interpolation transitions seed restarts years predicts marginal "
        "seasons samples learning caution",
        added=frozenset({"caution"}),
    ),
    Record("Learning", "planners.plan.Learning", "choice admissible reward last_exploration rate"),
    Record("Transitions", "planners.dp.traces.Transitions", "seasonal weekly terminal"),
    Record("Case", "planners.dp.traces.Case", "letter r2"),
    Record(
        "Solution",
        "planners.plan.Solution",
        "value convergence classes traces policy predictor bracket",
        added=frozenset({"bracket"}),
    ),
    Record("Bracket", "planners.plan.Bracket", "bound simulated margin years is_cautious"),
    Record(
        "CutValue",
        "planners.value.cuts.CutValue",
        "year table chosen rounding anomalies log_ratios offsets levels persistence is_all_priced",
    ),
    Record("Convergence", "planners.dp.bellman.Convergence", "sweeps change tolerance"),
    Record("Scales", "basin.physics.terms.Scales", "mean_m3s flood_m3s worth=water_value steepest"),
    Record(
        "InflowModel",
        "basin.hydrology.inflows.InflowModel",
        "year shares shift ceiling mean spread slopes thirds=terciles surprises=residuals",
    ),
    Record("Year", "basin.time.seasons.Year", "calendar step"),
    Record("Profile", "basin.time.seasons.Profile", "year values"),
    Record(
        "StagedValue",
        "planners.value.function.StagedValue",
        "surface edges=time_grid table hydrology calendar by_price",
        added=frozenset({"by_price"}),
    ),
    Record("ByPrice", "planners.value.by_price.ByPrice", "persistence levels added priced"),
    Record("Persistence", "basin.prices.Persistence", "half_life_s years fitted_s"),
    Record(
        "NetworkValue",
        "planners.value.neural.NeuralValue",
        "network edges=time_grid table calendar",
    ),
    Record("Spline", "planners.value.spline.Spline", "points degree"),
    Record("Corridor", "planners.value.radial.Corridor", "backbone centres"),
    Record("Network", "planners.value.neural.NeuralNetwork", "lakes=inputs units"),
    Record(
        "FlowClasses",
        "planners.dp.flow_classes.FlowClasses",
        "wetness=antecedent unconditional samples",
    ),
    Record("ClassWeights", "planners.dp.flow_classes.ClassWeights", "outlooks"),
    Record("Traces", "planners.dp.traces.Traces", "year flows"),
    Record("TraceWeights", "planners.dp.traces.TraceWeights", "sizes=log_flows prior case"),
    Record(
        "Policy",
        "planners.methods.policy_search.policy.LinearPolicy",
        "year terms=structure parameters used",
    ),
    Record(
        "Terms",
        "planners.methods.policy_search.policy.Structure",
        "outlet lake=reservoir greatest_m3s unit_m3s empty_m3 own below shares season holds "
        "joining",
    ),
    Record(
        "Agents",
        "planners.methods.aggregation.agents.Agents",
        "year views=aggregation empty_m3 usable_m3 outlet lake=reservoir table",
    ),
    Record("Psr", "basin.hydrology.psr.Psr", "shares edges=bin_edges flows filter"),
    Record(
        "Filter",
        "basin.hydrology.psr_spectral.Filter",
        "starts normalisers operators restarts doubts=variances",
    ),
    Record("Par", "basin.hydrology.par.Par", "marginals quantiles persistence noise"),
)

# In the journal: what a decision knew, and what it left for the next.
_DECISION = (
    Record(
        "Snapshot",
        "controller.snapshot.Snapshot",
        "time readings forecasts mode overrides consents delivery on_file",
        added=frozenset({"delivery", "on_file"}),
    ),
    Record(
        "Delivery",
        "controller.snapshot.Delivery",
        "standing unconfirmed lapsed_at notices meters doubted in_step",
        added=frozenset({"in_step"}),
    ),
    Record(
        "Issued",
        "controller.safety.command_path.Issued",
        "answer seq time valid_until revision is_ending proof refusal",
    ),
    Record("Interlocks", "controller.safety.interlocks.Recalled", "held derated"),
    Record("Reading", "controller.snapshot.Reading", "time value"),
    Record("Forecast", "basin.hydrology.forecast.Forecast", "issued_at start step_s members"),
    Record(
        "Override",
        "controller.snapshot.Override",
        "release_m3s until author reason outlet confirmed uses",
        added=frozenset({"uses"}),
    ),
    Record(
        "Memory",
        "controller.memory.Memory",
        "estimate belief history schedule basis week_basis standing=schedule_alarms asked "
        "helms=loop_states wanted_since interlocks in_force published switched commitment"
        " commitment_basis prices",
        added=frozenset(
            {
                "interlocks",
                "in_force",
                "published",
                "switched",
                "commitment",
                "commitment_basis",
                "prices",
            }
        ),
    ),
    Record("Seen", "basin.prices.Seen", "until departure size share"),
    Record(
        "Switched",
        "controller.estimation.switching.Switched",
        "flow_m3s running switched_at moved_at",
    ),
    Record(
        "Commitment",
        "controller.scheduling.commitment.layer.Commitment",
        "time_grid flows least most storage drivers gap",
    ),
    Record(
        "Estimate",
        "controller.estimation.estimator.Estimate",
        "time state level_time local_m3s upstream_m3s covariance release_m3s flows rivers "
        "doubted=suspect rejected_time measured_m3",
        added=frozenset({"rejected_time", "measured_m3"}),
    ),
    Record("State", "basin.physics.packed.State", "storage under_way=in_transit anchors"),
    Record(
        "History",
        "controller.forecasting.hydrologic_state.History",
        "wetness=antecedent volumes seconds skill",
    ),
    Record("Skill", "controller.forecasting.skill.Skill", "squares counts lagged pending"),
    Record("Pending", "controller.forecasting.skill.Pending", "first_step sizes"),
    Record(
        "Belief", "controller.forecasting.hydrologic_state.Belief", "state stage volume_m3 seconds"
    ),
    Record(
        "Schedule",
        "controller.scheduling.schedule.Schedule",
        "source edges=time_grid flows storage readings inflow drivers worth=water_value breaches "
        "reasons warm conceded averts rivers",
        added=frozenset({"conceded", "averts", "rivers"}),
    ),
    Record("Breach", "controller.scheduling.schedule.Breach", "limit time amount unit"),
    Record(
        "Iterate",
        "controller.scheduling.mpc.problem.Iterate",
        "variables bound_prices=bound_multipliers row_prices=row_multipliers",
    ),
    Record(
        "Helm",
        "controller.safety.bumpless.LoopState",
        "by=source pid transfer_from transfer_m3s astray_since=deviating_since",
    ),
    Record("Pid", "controller.inner_loop.pid.Pid", "output_m3s summed=error_sum last_error"),
    Record("Alarm", "controller.snapshot.Alarm", "name severity message"),
    Record("Answer", "controller.snapshot.Answer", "reservoir outlets source reason in_command"),
    Record(
        "WeekAhead",
        "planners.weekly.WeekAhead",
        "edges=time_grid drivers available wetness=antecedent forecast prices outlook",
        added=frozenset({"prices", "outlook"}),
    ),
    Record("PriceLevel", "basin.prices.PriceLevel", "level regime"),
    Record("PriceOutlook", "planners.price_outlook.PriceOutlook", "time_grid prices ends"),
    Record("Scenarios", "basin.hydrology.scenarios.Scenarios", "flows chance=probability"),
)

# Never read back: their digest names a run's checkpoints.
_RUN = (
    Record("Series", "basin.time.series.Series", "edges=time_grid values"),
    Record(
        "Sweep",
        "controller.studies.pareto.Sweep",
        "plant record train period storage weights options series forecasts market",
        added=frozenset({"market"}),
    ),
    Record("Market", "basin.hydrology.forecasters.Market", "known_s outlook label"),
    Record("ChosenForecast", "basin.hydrology.forecasters.ChosenForecast", "label forecaster"),
    Record(
        "Perfect",
        "basin.hydrology.forecasters.Perfect",
        "plant record names horizon_s every interval_s",
        added=frozenset({"interval_s"}),
    ),
    Record(
        "Synthetic",
        "basin.hydrology.forecasters.Synthetic",
        "plant record period horizon_s r2 seed",
    ),
    Record("Archive", "basin.hydrology.forecasters.Archive", "issues"),
    Record("Series", "controller.studies.pareto.Series", "method controller forecast"),
)

# Plain JSON objects, which do not name their kind.
_STATE_FOLDER = (
    Record(
        "Orders",
        "controller.operator.orders.Orders",
        "site instance mode overrides consents revision reserved_seq damaged",
    ),
    Record("User", "adapters.storage.users.User", "name role password token"),
    Record("Session", "adapters.web.api.sessions.Session", "name stamp until"),
)

RECORDS = (*_PLANT, *_PLAN, *_DECISION, *_RUN, *_STATE_FOLDER)
