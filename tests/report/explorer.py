"""Using a report's explorer as a reader does, with its menus, its slider and the pointer."""

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

PIXELS = """
const plot = document.getElementById("explorer-plot");
plot.scrollIntoView();
const { xaxis, yaxis } = plot._fullLayout;
const { left, top } = plot.getBoundingClientRect();
return [left + xaxis._offset + xaxis.l2p(arguments[0]), top + yaxis._offset + yaxis.l2p(arguments[1])];
"""


class Explorer:
    """The explorer of the report that a browser shows. With the path of a `report`, it opens that first."""

    def __init__(self, browser, report=None):
        self.browser = browser
        if report:
            browser.get(report.as_uri())
            self.wait()

    def part(self, name):
        """Return one of the explorer's HTML elements, such as "plot" or "month"."""
        return self.browser.find_element("id", f"explorer-{name}")

    def wait(self):
        """Wait until the plot has been drawn."""
        WebDriverWait(self.browser, 60, 0.05).until(lambda _: self.part("plot").get_attribute("aria-busy") == "false")

    def offered(self, menu):
        """Return the texts of a menu's options."""
        return [option.text for option in Select(self.part(menu)).options]

    def choose(self, **choices):
        for menu, name in choices.items():
            Select(self.part(menu)).select_by_index(self.offered(menu).index(name))
            self.wait()

    def slide_to(self, month):
        self.part("month").send_keys(Keys.HOME, *[Keys.RIGHT] * month)

    def label_at(self, x, y):
        """Return the lines of text that appear when the pointer rests on a point, given in the plot's coordinates."""
        for pixels in ((1, 1), self.browser.execute_script(PIXELS, x, y)):
            pointer = ActionChains(self.browser, duration=0)
            pointer.w3c_actions.pointer_action.move_to_location(*map(round, pixels))
            pointer.pause(0.1).perform()
        labels = WebDriverWait(self.browser, 10, 0.05).until(
            lambda b: b.find_elements("css selector", ".hovertext text")
        )
        lines = labels[0].find_elements("css selector", ".line") or labels
        return [line.get_attribute("textContent") for line in lines]

    def value_at(self, x, y):
        """Return the number that appears when the pointer rests on a point."""
        return float(self.label_at(x, y)[0].split()[0].replace(",", ""))
