"""A ladder diagram in HTML: a fragment for any page, or a page of its own. Neither needs a script."""

import itertools
from collections.abc import Iterable
from importlib import resources

import jinja2
from markupsafe import Markup

from ag.observe.trace import Entry, Party

__all__ = ["LADDER_CSS", "MAX_ROWS", "ladder_fragment", "ladder_page"]

MAX_ROWS = 5000
PAUSE = 2.0
"""Seconds of silence that get a row of their own."""

LADDER_CSS = Markup(resources.files("ag.observe").joinpath("templates/ladder.css").read_text("utf-8"))
"""For a `<style>` element. It styles nothing outside `.ladder`, and follows the page's `color-scheme`."""

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("ag.observe"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def ladder_fragment(entries: Iterable[Entry], *, start: float | None = None, limit: int = MAX_ROWS) -> Markup:
    """The first `limit` entries, and how many more there were. Times count from `start`, or the first."""
    rest = iter(entries)
    rows = list(itertools.islice(rest, limit))
    parties = {party for row in rows for party in (row.sender, row.receiver)}
    html = _templates.get_template("ladder.html").render(
        rows=rows,
        start=rows[0].time if start is None and rows else start,
        far=", ".join(party for party in (Party.PBX, Party.AN) if party in parties) or "PBX, AN",
        more=sum(1 for _ in rest),
        pause=PAUSE,
    )
    return Markup(html)


def ladder_page(entries: Iterable[Entry], title: str, *, note: str = "", start: float | None = None) -> str:
    ladder = ladder_fragment(entries, start=start)
    return _templates.get_template("page.html").render(title=title, note=note, css=LADDER_CSS, ladder=ladder)
