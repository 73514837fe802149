"""The benchmark as one HTML page."""

from reproduce.benchmark import figures
from reproduce.benchmark.stored_rows import current_rows
from reproduce.benchmark.tables import by_case
from reproduce.harness.pages import render_page
from reproduce.harness.publish import saved
from reproduce.harness.render import Table
from reproduce.harness.results import Result

DPI = 110


def page(result: Result, tables: list[Table], notes: list[str]) -> str:
    main, *others = tables
    cases = [case._replace(caption="") for case in by_case(result)]
    is_few = len(cases) <= figures.MOST_PANELS
    overviews = {}
    if len(current_rows(result).groupby(["case", "repetition"])) > 1:
        overviews["Performance profile"] = saved(figures.profile(result), "png", DPI)
    if not is_few:
        overviews["Excess against time"] = saved(figures.curves(result), "png", DPI)
    sections = [
        (case, is_few and saved(figures.curves(result, [case.title]), "png", DPI)) for case in cases
    ]
    sections += [(table, False) for table in others]
    return render_page(
        "benchmark.html", caption=main.caption, overviews=overviews, sections=sections, notes=notes
    )
