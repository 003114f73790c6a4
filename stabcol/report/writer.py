"""Drawing a stored study: its figures as PNG and PDF, and report.html."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path

import matplotlib as mpl

from stabcol.records.summary import CaseResult, Summary
from stabcol.report.page import Picture, page
from stabcol.report.plots import adaptation, critical, families, nonmodal, spectra, statistics
from stabcol.report.plots.budget import budget
from stabcol.report.plots.fields import field_plots
from stabcol.report.plots.histories import histories
from stabcol.report.plots.scenes import scenes
from stabcol.report.plots.style import Plot
from stabcol.store.files import atomic, read_record, write_text
from stabcol.store.xdmf import read_fields

_MOST_CASES = 4  # with figures of their own
_DPI = 200
_NO_OPENGL = "PyVista could not draw, so Matplotlib drew the fields. On Debian, install libosmesa6."


def write_report(folder: Path) -> list[str]:
    """Returns warnings. A figure that cannot be drawn costs only itself."""
    summary, notes = read_record(folder / "summary.json", Summary), []
    cases = sorted(enumerate(summary.cases, 1), key=lambda pair: abs(pair[1].leading.real))
    if len(cases) > _MOST_CASES:
        notes.append(f"Only the {_MOST_CASES} cases nearest to neutral have figures of their own.")
    shown, warnings = sorted(cases[:_MOST_CASES]), list[str]()

    def saved(plots: Iterable[Plot]) -> list[Picture]:
        pictures = []
        try:
            for plot in plots:
                pictures.append(_save(folder / "plots", plot))
        except Exception as error:  # The results are stored, and matter more.
            warnings.append(f"Some figures could not be drawn: {type(error).__name__}: {error}")
        return pictures

    # TrueType fonts, since publishers refuse Matplotlib's default of Type 3.
    with mpl.rc_context({"pdf.fonttype": 42, "font.size": 9}):
        pictures = {
            "Budget": saved(plot for number, case in shown for plot in budget(number, case)),
            "Flow and modes": saved(_fields(folder, summary, shown, warnings)),
            "Adaptation": saved(adaptation.plots(folder, summary)),
            "Spectra": saved(spectra.spectra(summary)) + saved(critical.plots(summary.onset)),
            "Families": saved(families.growth_rates(summary)),
            "Clouds": saved(statistics.probability_curves(summary)),
            "Non-modal": [],
            "Histories": [],
        }
        for number, case in shown:
            pictures["Families"] += saved(families.spectrum_by_family(summary, number, case))
            pictures["Clouds"] += saved(statistics.clouds(folder, number, case))
            pictures["Clouds"] += saved(statistics.sensitivity(number, case))
            pictures["Non-modal"] += saved(nonmodal.pseudospectra(folder, number, case))
            pictures["Non-modal"] += saved(nonmodal.gains(summary, number, case))
            pictures["Non-modal"] += saved(nonmodal.gain_map(summary, number, case))
            pictures["Histories"] += saved(histories(folder, number, case))
    write_text(folder / "report.html", page(summary, pictures, notes + warnings))
    return warnings


def _fields(
    folder: Path, summary: Summary, shown: list[tuple[int, CaseResult]], warnings: list[str]
) -> Iterable[Plot]:
    stored = read_fields(folder / "case-1" / "flow")
    dimension = 2 if summary.cell_type in ("triangle", "quadrilateral") else 3
    wanted = [scene for number, case in shown for scene in scenes(folder, number, case)]
    plots, by_pyvista = field_plots(stored["points"][:, :dimension], stored["cells"], wanted)
    if not by_pyvista:
        warnings.append(_NO_OPENGL)
    yield from plots


def _save(folder: Path, plot: Plot) -> Picture:
    name, caption, figure = plot
    figure.savefig(png := BytesIO(), format="png", dpi=_DPI)
    with atomic(folder / f"{name}.png") as path:
        path.write_bytes(png.getvalue())
    figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
    with atomic(folder / f"{name}.pdf") as path:
        figure.savefig(path, format="pdf", dpi=_DPI)
    return caption, png.getvalue()
