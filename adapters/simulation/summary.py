"""What a simulation prints when it ends."""

from collections import Counter

from adapters.cli.tables import print_facts, print_table
from adapters.results.wording import number, unit_label
from controller.trace import Trace


def print_summary(trace: Trace, forecast: str, synthetic: bool) -> None:
    plant, steps = trace.model.plant, len(trace.sources)
    if not steps:
        return
    sources = ", ".join(
        f"{name} {count / steps:.0%}" for name, count in Counter(trace.sources).most_common()
    )
    broken = ", ".join(f"{v.worst.limit} ({v.steps} steps)" for v in trace.violations())
    print()
    print_facts(
        [
            ("Plant", f"{plant.site}, simulated{' on synthetic data' * synthetic}"),
            ("Steps", f"{steps} from {plant.calendar.date_of(trace.edges[0])}"),
            ("Forecast", forecast),
            ("Decided by", sources),
            ("Limits that gave way", broken or "none"),
            *((name, str(fact)) for name, fact in trace.facts.items()),
            ("Water unaccounted for", f"{trace.imbalance:.0e} of the throughput"),
        ]
    )
    totals = [(objective, trace.total(k)) for k, objective in enumerate(plant.objectives)]
    rows = [
        (o.name, unit_label(o.unit), number(total / steps), number(total)) for o, total in totals
    ]
    print_table(("Objective", "Unit", "Mean per step", "Total"), rows)
