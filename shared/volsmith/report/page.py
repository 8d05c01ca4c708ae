"""The page of one surface, or of a few laid over each other."""

from collections.abc import Sequence

from volsmith.calibration.result import Calibration
from volsmith.report.carry import carry_section
from volsmith.report.document import document
from volsmith.report.markup import local_time, tag
from volsmith.report.smiles import smiles_section
from volsmith.report.subject import Subject, subjects
from volsmith.report.surfaces import surfaces_section
from volsmith.report.terms import terms_section
from volsmith.report.verdict import expiries_section, verdict_section

_SECTIONS = (
    verdict_section,
    smiles_section,
    surfaces_section,
    terms_section,
    carry_section,
    expiries_section,
)


def surface_page(
    *calibrations: Calibration, labels: Sequence[str] | None = None, library: str | None = None
) -> str:
    """HTML that needs no network. `library` is what `document.write_library` gave, if anything."""
    shown = subjects(calibrations, labels)
    return document(
        ", ".join(dict.fromkeys(each.surface.underlying for each in shown)),
        _subtitle(shown),
        [section(shown) for section in _SECTIONS],
        is_simulated=any(each.surface.is_simulated for each in shown),
        library=library,
    )


def notebook_frame(*calibrations: Calibration) -> str:
    """The page in a frame, which keeps its script and style apart from the notebook's."""
    page, style = surface_page(*calibrations), "width:100%;height:900px;border:0"
    sandbox = "allow-scripts allow-downloads"
    return str(tag("iframe", srcdoc=page, sandbox=sandbox, style=style, title="Volsmith report"))


def _subtitle(shown: Sequence[Subject]) -> str:
    facts = (
        [local_time(s.surface.as_of, s.surface.exchange, "%Y-%m-%d %H:%M %Z") for s in shown],
        [f"spot {each.surface.curve.spot:,.2f}" for each in shown],
        [f"{each.surface.exercise.title()} exercise" for each in shown],
        [", ".join(dict.fromkeys(each.diagnostics.model for each in shown)) + " model"],
    )
    return " · ".join(" and ".join(dict.fromkeys(fact)) for fact in facts)
