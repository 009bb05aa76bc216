"""Turning a report's figures into pixels takes longer than most tests' jobs, so only some tests ask for it."""

from fe_fish.report import page

_drawn = page._png


def _blank(figure):
    return "data:image/png;base64,"


def draw_pictures(wanted):
    """Set whether this process turns reports' figures into pixels from now on. They are composed either way."""
    page._png = _drawn if wanted else _blank


def pictures_are_drawn():
    return page._png is _drawn
