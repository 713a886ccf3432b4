"""What is drawn, at each size and in each theme."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from controller.records.curve import Curve
from controller.tui.canvas import Canvas
from controller.tui.keys import KEYS
from controller.tui.panels.plot import paint_curve
from drivers.spec.rig_file import rig_from_tables
from tests.controller.tui.operating import seated
from tests.support import ROOT


def curve_of(errors):
    curve = Curve()
    for step, error in enumerate(errors):
        curve.add(step, error)
    return curve


@pytest.mark.slow
async def test_every_panel_and_node_is_shown_through_a_resize_and_in_both_themes():
    async with seated() as ui:
        await ui.start_and_pause("iris")
        for size in [(160, 48), (20, 6), (80, 24)]:
            await ui.pilot.resize_terminal(*size)
            if size[0] >= 80:
                await ui.see("Network", "Test error", "Outputs", "Confusion", "virginica", "Log", "q quit")
                await ui.until(lambda: set(re.findall(r"[■◇•] ?([A-I])\b", ui.text)) == set("ABCDEFGHI"))
                assert "No room" not in ui.text
        assert ui.app.current_theme.dark
        await ui.press("b")
        assert not ui.app.current_theme.dark
        await ui.press("question_mark")
        await ui.see(*(key.help for key in KEYS.values()))


@pytest.mark.slow
async def test_with_no_color_no_colour_is_sent(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    async with seated() as ui:
        await ui.start()
        await ui.see("SIMULATED", "■G", "◇E", "•H", "OUTPUTS ENERGISED")
        styles = {segment.style for strip in ui.app.screen._compositor.render_strips() for segment in strip}
        colours = {colour for style in styles if style for colour in (style.color, style.bgcolor) if colour}
        assert all(colour.is_default for colour in colours)


@pytest.mark.slow
async def test_a_network_too_large_to_draw_is_a_table():
    async with seated(rig_from_tables({"network": {"generate": "grid", "size": 20}})) as ui:
        await ui.see("of 400 nodes", "• r0c0")


def test_a_decade_of_error_is_the_same_height_anywhere_on_the_axis():
    canvas = Canvas(47, 15)
    paint_curve(canvas, curve_of([10 ** (-step / 100) for step in range(401)]).spans(), 400, "mse", {})
    lines = canvas.lines()
    for row, label, column in [(0, "1", 6), (3, "0.1", 16), (6, "0.01", 26), (9, "1e-3", 35), (12, "1e-4", 45)]:
        assert lines[row][:6] == f"{label:>5}┤" and "⠁" <= lines[row][column] <= "⣿"


@pytest.mark.slow
@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=30), st.integers(0, 60), st.integers(0, 20))
def test_any_errors_can_be_drawn_at_any_size(errors, width, height):
    canvas = Canvas(width, height)
    paint_curve(canvas, curve_of(errors).spans(), len(errors) - 1, "mse", {})
    assert any("⠁" <= char <= "⣿" for char in "".join(canvas.lines())) == (width >= 11 and height >= 4)


def test_a_long_curve_stays_small_and_keeps_its_start_and_every_spike():
    errors = [0.5] + [1.0] * 50_000
    errors[12_345], errors[-1] = 9.0, 0.01
    spans = curve_of(errors).spans()
    assert len(spans) <= 1025 and spans[0] == (0, 1, 0.5, 0.5, 0.5)
    assert max(span.most for span in spans) == 9.0
    assert min(span.least for span in spans) == 0.01
    assert sum(span.total for span in spans) == pytest.approx(sum(errors))


@given(st.lists(st.tuples(st.integers(-3, 12), st.text("a漢é\u0301\x1b\n\t\x9b", max_size=6)), max_size=5))
def test_any_text_keeps_a_line_to_its_width_and_free_of_control_codes(writes):
    canvas = Canvas(10, 1)
    for x, text in writes:
        canvas.text(x, 0, text)
    (line,) = canvas.lines()
    assert cell_len(line) == 10 and line.isprintable()


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "ui.md").read_text(encoding="utf-8")
    assert [shown for shown in KEYS if f"`{shown}`" not in manual] == []
