"""One page to send to a client. It holds its scripts and data, and loads nothing."""

import base64
import hashlib
import io
import json
from functools import cache
from html import escape
from typing import Any, BinaryIO

from orchestrator.formats.browser.bundle import bundle, read_static
from orchestrator.formats.outputs import html_sections as sections
from orchestrator.formats.outputs import pictures
from orchestrator.formats.outputs.content import Content
from orchestrator.formats.outputs.data_files import plain
from orchestrator.formats.outputs.html_data import report_data, smaller

_STYLES = ("leaflet/leaflet.css", "paper.css", "map.css", "report.css")


def report_html(content: Content, file: BinaryIO) -> None:
    report = plain(content.report)
    data, scripts = report_data(content), _scripts()
    digests = " ".join(f"'sha256-{_base64(hashlib.sha256(each.encode()).digest())}'" for each in scripts)
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {digests}"
    warnings = report.get("warnings") or content.map.quality.warnings
    picture = io.BytesIO()
    pictures.map_png(content, picture)
    still, media_type = smaller(picture.getvalue(), side=1400)
    page = read_static("report.html").format(
        policy=policy,
        title=escape(content.heading),
        style="".join(map(read_static, _STYLES)),
        subtitle=escape(_subtitle(report)),
        degraded=sections.degraded(content.map.quality.degraded),
        answer=sections.answer(content),
        picture=f"data:{media_type};base64,{_base64(still)}",
        warned=sections.warned(warnings),
        warnings=sections.warnings(warnings),
        facts=sections.facts(content),
        details=sections.details(content, report, data.notes),
        report=escape(json.dumps(report, indent=2, ensure_ascii=False)),
        data=_base64(data.packed),
        scripts="".join(f"<script>{each}</script>" for each in scripts),
    )
    file.write(page.encode(errors="replace"))


@cache
def _scripts() -> tuple[str, str]:
    leaflet = read_static("leaflet/leaflet.js").partition("//# sourceMappingURL")[0]
    return f"/*\n{read_static('leaflet/LICENSE')}*/\n{leaflet}", bundle("report-file.js")


def _subtitle(report: dict[str, Any]) -> str:
    if "started" in report:
        return f"Measured {str(report['started'])[:16].replace('T', ' ')} UTC"
    age = report.get("input", {}).get("age")
    return "Measured " + " to ".join(dict.fromkeys([age["first"][:10], age["last"][:10]])) if age else ""


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
