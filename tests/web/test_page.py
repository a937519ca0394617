"""The status page and a report, in a real browser."""

import re

import numpy as np
import pytest
from matplotlib.colors import to_hex
from playwright.sync_api import expect

from slopewatch.config.loading import load_config
from slopewatch.daemon.recent import RecentPackets
from slopewatch.daemon.status import read_status
from slopewatch.model.records import Packet
from slopewatch.reports import style
from tests.reports.journals import START_NS, fill
from tests.reports.saga import ACCEPTED, MARKUP
from tests.web.statuses import ago, live_config, live_status

PHONE_PX = 360
expect.set_options(timeout=60_000)


def card(tab, station):
    return tab.page.locator(f".card[data-station='{station}']:visible")


@pytest.mark.parametrize("width", [1280, PHONE_PX])
def test_the_demo_can_be_followed_from_the_glance_to_a_value(demo_run, serving, open_tab, width):
    config = load_config(demo_run.config_path, ["http={port: 0}"], secrets=False)
    status = read_status(config) | {"running": True, "healthy": True, "simulated": True}
    with serving(config, status | {"problems": []}) as url:
        tab = open_tab(url, width)
        page = tab.page
        expect(page.locator("h1")).to_have_text(re.compile("(Critical|Warning): XX.CREST"))
        expect(page.locator("#notices")).to_contain_text("simulated")
        expect(card(tab, "XX.BASE")).to_contain_text("Stable")
        expect(card(tab, "XX.CREST").locator(".spark")).to_be_visible()
        assert not tab.overflows()

        card(tab, "XX.CREST").click()
        expect(page.locator("#station-past")).to_contain_text("None has ended")
        change = card(tab, "XX.CREST").locator("dd").first.inner_text().strip("−")
        assert re.findall(r"has dropped ([\d.]+ %)", page.locator("main").inner_text()) == [change]
        page.get_by_role("link", name="Day").click()
        expect(page.locator("#ranges [aria-current=true]")).to_have_text("Day")
        frequency = page.locator("figure.first")
        expect(frequency.locator("path.band")).to_be_visible()
        picture = frequency.locator("svg")
        picture.hover(position={"x": picture.bounding_box()["width"] - 2, "y": 50})
        read_hz = float(frequency.locator(".legend span").first.inner_text())
        assert read_hz == pytest.approx(status["stations"]["XX.CREST"]["frequency_hz"], abs=0.006)
        assert not tab.overflows()

        page.get_by_role("link", name="All stations").click()
        card(tab, "XX.BASE").click()
        expect(page.locator("figcaption").last).to_contain_text("H/V")
        assert tab.complaints == []
        assert all(request.startswith(url) for request in tab.requests)


def test_the_demos_report_opens_with_nothing_from_outside(demo_run, open_tab):
    tab = open_tab(demo_run.report_path.as_uri(), PHONE_PX)
    widths = tab.page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) > 8
    assert min(widths) > 400
    assert not tab.overflows()
    is_cut = "(table) => table.scrollWidth > table.clientWidth"
    assert not any(table.evaluate(is_cut) for table in tab.page.locator(".table").all())
    assert (tab.complaints, tab.requests) == ([], [demo_run.report_path.as_uri()])


def test_silence_and_a_lost_daemon_never_look_stable(tmp_path, serving, open_tab):
    config = live_config(tmp_path, {"XX.A": {}, "XX.B": {}})
    status = live_status(config)
    with serving(config, status) as url:
        tab = open_tab(url)
        page, headline = tab.page, tab.page.locator("h1")
        expect(headline).to_have_text("All 2 stations are stable")

        status["stations"]["XX.B"] |= {"silent_s": 7200, "time": ago(7300), "note": "no packets"}
        page.clock.fast_forward(6000)
        expect(headline).to_have_text("No data: XX.B")
        expect(card(tab, "XX.B")).to_contain_text("2 h ago")
        expect(card(tab, "XX.B")).not_to_contain_text("%")

        # A phone wakes after an hour, and has not had an answer yet.
        held = []
        page.route("**/page/glance", lambda route: held.append(route))
        while not held:
            page.clock.fast_forward(1000)
        page.clock.set_system_time(page.evaluate("Date.now()") / 1000 + 3600)
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        assert headline.inner_text() == "No contact with the daemon"
        page.unroute("**/page/glance")
        page.clock.run_for(16_000)
        expect(headline).to_have_text("No data: XX.B")
        assert tab.complaints == []
    page.clock.fast_forward(6000)
    expect(headline).to_have_text("No contact with the daemon")
    expect(page.locator(".stable")).to_have_count(0)
    assert "No contact" in page.title()


def test_users_text_stays_text_and_a_strike_near_north_stays_whole(tmp_path, serving, open_tab):
    config = live_config(tmp_path, {"XX.A": {"label": MARKUP}}, step_s=3600)
    monitor = fill(config, "XX.A", 4, strike_deg=179.0, drop=(3, 0.05))
    status = live_status(config, A=monitor.status()) | {"problems": [MARKUP]}
    with serving(config, status) as url:
        tab = open_tab(url + "#XX.A", PHONE_PX)
        strike = tab.page.locator("figure", has_text="Strike")
        expect(strike).to_be_visible()
        expect(card(tab, "XX.A").locator(".label")).to_have_text(MARKUP)
        expect(tab.page.locator("#trouble:visible .doubt")).to_have_text(MARKUP)
        ticks = [int(text) for text in strike.locator("text[text-anchor=end]").all_text_contents()]
        assert {170, 0, 10} <= set(ticks)
        assert not any(20 < tick < 160 for tick in ticks)
        assert not tab.overflows()
        assert tab.complaints == []


def test_among_200_stations_the_troubled_come_first_and_any_can_be_found(
    tmp_path, serving, open_tab
):
    config = live_config(tmp_path, {f"XX.S{n:03}": {} for n in range(200)})
    status = live_status(config, S150={"condition": "critical"}, S170={"silent_s": 5000})
    with serving(config, status | {"problems": ["A fault."] * 200}) as url:
        tab = open_tab(url)
        names = tab.page.locator("#network a.card h2")
        expect(names).to_have_count(200)
        assert names.all_text_contents()[:3] == ["XX.S150", "XX.S170", "XX.S000"]
        expect(tab.page.locator("#urgent h2")).to_have_text(["XX.S150", "The daemon", "XX.S170"])
        expect(card(tab, "XX.S150")).to_be_in_viewport()
        tab.page.get_by_label("Find a station").fill("s04")
        expect(names).to_have_count(10)
        assert tab.complaints == []


def color_of(locator, style_property):
    text = locator.evaluate(f"(element) => getComputedStyle(element).{style_property}")
    return to_hex([int(part) / 255 for part in re.findall(r"\d+", text)])


BRIGHTEST_ROW = """(canvas) => {
  const column = canvas.getContext("2d").getImageData(canvas.width >> 2, 0, 1, canvas.height).data;
  const greens = column.filter((_, index) => index % 4 === 1);
  return canvas.getBoundingClientRect().top + scrollY + greens.indexOf(Math.max(...greens));
}"""
MIDDLE_ROW = "(path) => scrollY + path.getBoundingClientRect().top + path.getBBox().height / 2"


def test_a_link_from_a_phone_shows_how_an_incident_ended_and_the_data(saga, serving, open_tab):
    recent = RecentPackets(saga)
    for channel, samples in (("HHE", np.full(600, 7)), ("HHZ", np.resize([40, 60], 600))):
        recent.add(Packet("XX.A", channel, START_NS, 20, samples))
    now = "2026-03-03T00:00:00Z"
    at_work = {"time": now, "maintenance_until": "2026-03-03T02:00:00Z"}
    status = live_status(saga, A=at_work, B={"time": now, "detectable_percent": 6.5})
    with serving(saga, status | {"time": now}, recent) as url:
        tab = open_tab(url + "#XX.A", PHONE_PX)
        page, own = tab.page, card(tab, "XX.A")
        expect(own.locator(".ended")).to_contain_text(ACCEPTED)
        expect(own.locator(".ended")).to_be_in_viewport()
        expect(own).to_contain_text(f"until 2026-03-03 02:00 ({MARKUP}: {MARKUP})")
        past = page.locator("#station-past > ul > li")
        expect(past).to_have_count(1)
        for words in ("Ended by a person", "It fell 9 %.", "It turned.", f"by {MARKUP}"):
            expect(past).to_contain_text(words)
        expect(page.locator("#station-actions li")).to_contain_text([MARKUP] * 3)

        for kind, color in style.PERIODS.items():
            assert color_of(page.locator(f"figure.first .{kind} .strip"), "fill") == color
        keys = ["warning", "critical", "maintenance", "new baseline"]
        expect(page.locator("#periods span")).to_have_text(keys)
        assert color_of(past.locator(".chip"), "borderTopColor") == style.PERIODS["critical"]

        image = page.locator("#spectrogram")
        expect(image.locator("figcaption")).to_have_text("H/V")
        ridge_px = image.locator(".layers canvas").evaluate(BRIGHTEST_ROW)
        assert image.locator(".track").evaluate(MIDDLE_ROW) == pytest.approx(ridge_px, abs=4)
        image.get_by_role("button", name="PSD").click()
        expect(image.locator("figcaption")).to_contain_text("Horizontal PSD")
        lanes = page.locator("#seismograms .lane")
        expect(lanes).to_contain_text(["HHZmean 50, peak ±10, 20 Hz", "HHEflat: every sample is 7"])
        assert not tab.overflows()
        page.set_viewport_size({"width": 40, "height": 800})  # narrower than a plot's margins
        expect(image.locator("svg")).to_have_attribute("width", "160")
        page.set_viewport_size({"width": PHONE_PX, "height": 800})

        page.goto(url + "#XX.B")
        expect(card(tab, "XX.B")).to_contain_text("less than 6.5 % could go unseen")
        expect(
            page.locator("figure", has_text="Rain (mm an hour)").locator(".bars")
        ).to_be_visible()
        page.goto(url + "#XX.GONE")
        expect(page.locator("#notices")).to_contain_text("no station XX.GONE")
        expect(page.locator("h1")).to_have_text("All 2 stations are stable, on a weak watch")
        status["stations"]["XX.A"] |= {"condition": "warning"}
        page.clock.fast_forward(6000)
        assert (
            color_of(page.locator(".banner.warning"), "backgroundColor") == style.PERIODS["warning"]
        )
        assert tab.complaints == []
