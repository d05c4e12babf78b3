"""The nine rows of Table 2 in Lamontagne's report, rerun on Kennebec A.

As in the report, the last layer decides one step at a time. A row whose last letter is F is given
a synthetic forecast of that step with that R². A row whose last letter is M is given none.
"""

from benchmarks.harness import from_command_line, print_table
from benchmarks.summers import TRAIN, revenue

REPORTED = {
    "M/M/M": 0.965,
    "I/I/M": 0.968,
    "M/M/F50": 0.966,
    "M/M/F95": 0.969,
    "I/I/F95": 0.977,
    "F50/F50/F50": 0.973,
    "F50/F75/F95": 0.978,
    "F95/F95/F95": 0.978,
}


def main() -> None:
    with from_command_line("kennebec-a", __doc__) as priced:
        case, earned = priced.without_price_level(), {}
        for row in REPORTED:
            label, precision = row.replace("/", "-"), row.split("/")[-1][1:]
            plan = case.plan(label, TRAIN, "--method", "ssdp", "--transitions", row)
            forecast = (
                ("--forecast", f"skill:0.{precision}", "--horizon", "6h") if precision else ()
            )
            earned[row] = revenue(case, plan, label, *forecast)
        bound = earned["Perfect"] = revenue(case, plan, "foresight", "--controller", "foresight")
        rows = (
            (row, f"{money / 1e6:.2f}", f"{money / bound:.3f}", f"{REPORTED.get(row, 1):.3f}")
            for row, money in earned.items()
        )
        print_table("Table 2", ("Transitions", "Revenue, $M", "Share", "The report's share"), rows)


if __name__ == "__main__":
    main()
