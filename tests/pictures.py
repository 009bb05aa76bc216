"""Turning a report's figures into pixels takes longer than most tests' jobs, so only some tests ask for it.

Every figure that is drawn in a test is also checked for text that is clipped or overprinted.
"""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from fe_fish.report import page

_drawn = page._png


def layout_faults(figure):
    """Draw a figure, and return a sentence for each text that leaves it, and for each two texts that overlap."""
    boxes, draw = [], Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes.append((text.get_text(), text.get_window_extent(renderer).padded(-1)))

    Text.draw = recording
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    frame = figure.bbox.padded(1)
    faults = [
        f"{name!r} is clipped" for name, box in boxes if not all(frame.contains(*end) for end in box.get_points())
    ]
    pairs = combinations(boxes, 2)
    return faults + [f"{one!r} overprints {other!r}" for (one, box), (other, near) in pairs if box.overlaps(near)]


def _checked(figure):
    assert not (faults := layout_faults(figure)), faults
    return _drawn(figure)


def _blank(figure):
    return "data:image/png;base64,"


def draw_pictures(wanted):
    """Set whether this process turns reports' figures into pixels from now on. They are composed either way."""
    page._png = _checked if wanted else _blank


def pictures_are_drawn():
    return page._png is _checked
