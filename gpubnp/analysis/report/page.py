"""The parts of an HTML page that needs no other file and runs no script. All text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from gpubnp.analysis.plots.png import png
from gpubnp.analysis.safe_text import format_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNATURE = '<meta name="generator" content="gpubnp">'  # tells a page that may be replaced
_STYLE = Markup("""
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; margin: 0 auto;
  max-width: 60rem; padding: 1.5rem 1rem 4rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin: 0 0 .5rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #d9dee4; }
figure { margin: 1.2rem 0; } img { max-width: 100%; height: auto; }
figcaption { color: #52606d; font-size: .9rem; }
.scroll { container-type: inline-size; overflow-x: auto; margin: .8rem 0; }
.scroll > div { width: fit-content; }
/* It has a height only where the table is wider than its frame. */
.more { display: block; color: #b4540a; font-size: .85rem; margin: 0; height: 0; overflow: hidden;
  position: relative; padding-top: clamp(0px, (100% - 100cqw) * 999, 1.4rem); }
.more span { position: absolute; top: 0; white-space: nowrap; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem; }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap; }
th { background: #e9edf1; font-weight: 600; }
tr > :first-child { text-align: left; white-space: pre-wrap; min-width: 3.5rem; max-width: 22rem; }
.text th, .text td { text-align: left; white-space: normal; }
.ends-in-text tr > :last-child { text-align: left; white-space: normal; min-width: 12rem; }
@media (max-width: 520px) { th, td { padding: .2rem .4rem; } h1 { font-size: 1.3rem; }
  .ends-in-text tr > :last-child { white-space: nowrap; } }
tbody tr:nth-child(even) { background: #f6f8fa; }
.notice { background: #fff6e5; border-left: 4px solid #d9822b; padding: .5rem .8rem; }
code { display: inline-block; background: #f0f3f6; padding: 0 .3rem; font-size: .85rem; }
summary { cursor: pointer; color: #1f5fa8; margin: .4rem 0; }
""")
_PAGE = Markup("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{signature}
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
""")
_TABLE = Markup("""<div class="{kind}"><div>
<p class="more" hidden><span>Scroll sideways for more columns →</span></p>
<table><thead><tr><th>{head}</th></tr></thead><tbody>
{body}</tbody></table></div></div>""")
_FIGURE = Markup("<figure>{}<figcaption>{}</figcaption></figure>")


def join(parts: Iterable[str]) -> Markup:
    return Markup("\n").join(parts)


def page(title: str, *parts: str) -> str:
    return str(_PAGE.format(title=title, signature=Markup(SIGNATURE), style=_STYLE, body=join(parts)))


def heading(text: str) -> Markup:
    return Markup("<h2>{}</h2>").format(text)


def paragraph(text: str, command: str = "") -> Markup:
    """It may end in a command to type."""
    return Markup("<p>{}{}</p>").format(text, command and Markup(" <code>{}</code>").format(command))


def notices(texts: Iterable[str]) -> Markup:
    return join(Markup('<p class="notice"><strong>Warning.</strong> {}</p>').format(text) for text in texts)


def details(title: str, *parts: str) -> Markup:
    """Folded until the reader opens it."""
    return Markup("<details><summary>{}</summary>\n{}</details>").format(title, join(parts))


def _cell(value: Any) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    return format_number(float(value)) if isinstance(value, Real) else value


def table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], align_left: bool = False, ends_in_text: bool = False
) -> Markup:
    """One that is too wide for the page scrolls sideways, and says so."""
    head = Markup("</th><th>").join(header)
    body = join(
        Markup("<tr><td>{}</td></tr>").format(Markup("</td><td>").join(map(_cell, row))) for row in rows
    )
    kind = "scroll" + " text" * align_left + " ends-in-text" * ends_in_text
    return _TABLE.format(kind=kind, head=head, body=body)


def _source(drawing: "Figure") -> str:
    return f"data:image/png;base64,{base64.b64encode(png(drawing)).decode()}"


def _image(drawing: "Figure", caption: str) -> Markup:
    return Markup('<img src="{}" width="{}" alt="{}">').format(_source(drawing), _pixels(drawing), caption)


def _pixels(drawing: "Figure") -> int:
    return round(96 * drawing.get_figwidth())


def figure(drawing: "Figure", caption: str) -> Markup:
    return _FIGURE.format(_image(drawing, caption), caption)


def responsive_figure(drawing: Any, caption: str) -> Markup:
    """With a second image for narrow screens. `drawing` is from `new_figure`."""
    wide = _image(drawing, caption)
    drawing.narrow()
    frame = Markup('<picture><source media="(max-width: 520px)" srcset="{}" width="{}">{}</picture>')
    return _FIGURE.format(frame.format(_source(drawing), _pixels(drawing), wide), caption)
