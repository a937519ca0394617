import pytest

from slopewatch.reports.page import Chart
from slopewatch.reports.station import details, response
from tests.reports.saga import saga  # noqa: F401


@pytest.fixture
def titles(monkeypatch):
    """A station report's panels by title. They are built but not rendered, which costs the most."""
    found = {}

    def chart(figure, caption):
        found.update({a.get_title(side): a for a in figure.axes for side in ("left", "center")})
        return Chart(b"", 1, 1, caption)

    for module in (details, response):
        monkeypatch.setattr(module, "chart", chart)
    return found
