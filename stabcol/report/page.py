"""report.html, and a result in a notebook: HTML with nothing to fetch, and all text escaped."""

import base64
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape, unescape

from stabcol.records.summary import Summary
from stabcol.report import tables
from stabcol.report.tables import Block, Table
from stabcol.report.verdicts import verdicts
from stabcol.store.files import FORMAT

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: white; }
h1 { font-size: 1.1rem; color: #555; } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.verdict, .warning { padding: .6rem 1rem; border-left: 5px solid; margin: .5rem 0; }
.verdict { font-size: 1.2rem; background: #e8f2f9; border-color: #0072B2; }
.warning { background: #fdf4e0; border-color: #E69F00; }
nav a { margin-right: 1rem; } figure { margin: 1.5rem 0; } img { width: 100%; max-width: 52rem; }
figcaption { color: #444; font-size: .9rem; }
.wide { overflow-x: auto; } pre { white-space: pre-wrap; overflow-wrap: anywhere; }
table { border-collapse: collapse; margin: 1rem 0; font-size: .85rem;
  font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #888; } pre { background: #f5f5f5; padding: 1rem; font-size: .8rem; }
"""

_IMAGE = re.compile(r'<img src="data:image/png;base64,([A-Za-z0-9+/=]+)" alt="([^"]*)">')

type Picture = tuple[str, bytes]  # caption and PNG


def page(summary: Summary, pictures: dict[str, list[Picture]], notes: Sequence[str]) -> str:
    """`pictures` holds each heading's figures."""
    parts = {heading: list(map(_figure, own)) for heading, own in pictures.items() if own}
    parts["Numbers"] = list(_numbers(summary))
    parts["Checks"] = [_block(_checks(summary)), *map(_block, notes)]
    parts["Provenance"] = list(_provenance(summary))
    heading = f"stabcol {summary.command}: {summary.cells:,} cells, {summary.unknowns:,} unknowns"
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="stabcol-format" content="{FORMAT}">',
        f"{_tag('title', heading)}\n<style>{_STYLE}</style>\n{_tag('h1', heading)}",
        *(_tag("p", text, "verdict") for text in verdicts(summary)),
        *(_tag("p", text, "warning") for text in summary.all_warnings),
        *(_tag("p", text) for text in summary.notes),
        "<nav>" + " ".join(f'<a href="#{n}">{name}</a>' for n, name in enumerate(parts)) + "</nav>",
    ]
    for number, (name, content) in enumerate(parts.items()):
        lines += [f'<h2 id="{number}">{name}</h2>', *content]
    return "\n".join([*lines, "</html>\n"])


def notebook(summary: Summary, report: str) -> str:
    """A fragment with no style sheet. Of the stored `report`, it takes only the pictures."""
    pictures = [(unescape(alt), base64.b64decode(png)) for png, alt in _IMAGE.findall(report)]
    lines = [
        *(f"<p>{_tag('strong', text)}</p>" for text in verdicts(summary)),
        *(_tag("p", f"Warning: {text}") for text in summary.all_warnings),
        *(_tag("p", f"Note: {text}") for text in summary.notes),
        "<details><summary>Numbers</summary>",
        *_numbers(summary),
        "</details>",
        *(_figure(one).replace("<img ", '<img style="max-width: 100%" ', 1) for one in pictures),
    ]
    return "\n".join(['<div style="max-width: 52rem">', *lines, "</div>"])


def _numbers(summary: Summary) -> Iterator[str]:
    for heading, blocks in tables.sections(summary):
        yield from (_tag("h3", heading), *map(_block, blocks))


def _tag(name: str, text: object, style: str = "") -> str:
    return f"""<{name}{f' class="{style}"' if style else ""}>{escape(str(text))}</{name}>"""


def _figure(picture: Picture) -> str:
    caption, png = picture
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"


def _block(block: Block) -> str:
    def row(name: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(_tag(name, cell) for cell in cells)}</tr>"

    if isinstance(block, str):
        return _tag("p", block)
    rows = [row("th", block.header), *(row("td", cells) for cells in block.rows)]
    return f'<div class="wide"><table>{"".join(rows)}</table></div>'


def _checks(summary: Summary) -> Table:
    rows = []
    for case in summary.cases:
        errors = {
            "steady residual": case.steady.steady_residual,
            "largest eigenpair residual": max(case.listing.residuals),
        }
        if case.collocation:
            sigmas = case.collocation.sigmas
            errors["largest node error, estimated"] = max(one.node_error for one in sigmas)
            errors["largest surrogate error, measured"] = max(one.surrogate_error for one in sigmas)
            if field := case.collocation.random_field:
                errors["random field, against the exact covariance"] = field.error
        rows += [[case.title, name, f"{error:.1e}"] for name, error in errors.items()]
    return Table(["case", "check", "size"], rows)


def _provenance(summary: Summary) -> Iterator[str]:
    record = summary.provenance
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    yield _block(f"{record.date}; {record.ranks} rank(s) in {record.groups} group(s).")
    yield _block(f"{versions}. Mesh {record.mesh_sha256[:16]}.")
    stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in summary.seconds.items())
    yield _block(f"Seconds: {stages}.")
    config = (f"{key}: {json.dumps(v, ensure_ascii=False)}" for key, v in record.config.items())
    yield _tag("pre", "\n".join(config))
