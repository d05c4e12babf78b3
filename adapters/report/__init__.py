"""`report.html`: one file that needs no network."""

from adapters.report.pages import render
from adapters.report.plots import MOST_POINTS, time_axis
from adapters.report.sections import sections
from adapters.results import Run, wording


def report_html(run: Run) -> str:
    parts, starts = sections(run), run.trace.edges[:-1]
    return render(
        "report/report.html.jinja",
        run=run,
        settings=wording.settings(run),
        objectives=(wording.OBJECTIVE_HEADERS, wording.objective_rows(run)),
        limits=(wording.LIMIT_HEADERS, wording.limit_rows(run)),
        has_limits=bool(run.trace.broken()),
        sections=parts,
        figures=[chart.figure for part in parts for chart in part.charts],
        times=time_axis(run.plant.calendar, starts),
        thinned=len(starts) > MOST_POINTS,
    )
