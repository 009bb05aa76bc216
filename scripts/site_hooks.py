"""Hooks for MkDocs, by which the manual works when it is opened from a folder, without a server or a network."""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_WORKER = "search/worker.js"


def on_config(config: Any) -> None:
    """Make each page load the script of `on_post_build`, in place of one that the plugin `offline` would download."""
    config.extra["polyfills"] = [_WORKER]


def on_page_content(content: str, **context: Any) -> str:
    """Return a page's HTML with its TeX turned into MathML, which a browser typesets without scripts."""

    def typeset(formula: re.Match[str]) -> str:
        """Return the MathML of a formula. One on a line of its own is in a box that can scroll."""
        if formula[1] == "span":
            return convert(html.unescape(formula[2]))
        return f'<div class="formula">{convert(html.unescape(formula[2]), display="block")}</div>'

    return _FORMULA.sub(typeset, content)


def on_post_build(config: Any) -> None:
    """Write a script that starts the theme's search from its text, since a browser starts no worker from a file."""
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    source = f"URL.createObjectURL(new Blob([{json.dumps(worker.read_text())}]))"
    (site / _WORKER).write_text(f"Worker = class extends Worker {{ constructor() {{ super({source}); }} }};\n")
