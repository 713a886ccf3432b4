"""Take the manual's picture of the terminal UI, on the simulator.

python bench_scripts/ui_screenshot.py ui.png
"""

import argparse
import asyncio
import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont
from rich.color import Color
from rich.style import Style

from controller.tui.app import TwinrigApp
from controller.tui.own_rig import OwnRig
from controller.watching import commands
from twinrig import load_rig, load_task

# The terminal's size in characters, and the size of one character in pixels.
COLUMNS = 160
ROWS = 48
CELL_WIDTH = 9
CELL_HEIGHT = 18

#: What is changed in the allostery task.
TASK = {"targets": {"E-I": -1.0, "F": 2.0}, "steps": 500}
#: What the operator does, and after which step.
ACTS = {140: commands.Cut("F-G"), 280: commands.SetTargets({"E-I": -2.0}), 400: commands.Measure()}
#: The picture is taken at this step.
LAST_STEP = 430
#: The column and the row of each dot of a braille character, which the font lacks.
DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


def picture(app: TwinrigApp) -> Image.Image:
    """Return the screen as a terminal would draw it."""
    regular_font = load_font("normal")
    bold_font = load_font("bold")
    image = Image.new("RGB", (app.size.width * CELL_WIDTH, app.size.height * CELL_HEIGHT))
    draw = ImageDraw.Draw(image)
    for row, strip in enumerate(app.screen._compositor.render_strips()):
        x = 0
        for segment in strip:
            style = Style() if segment.style is None else segment.style
            font = bold_font if style.bold else regular_font
            for character in segment.text:
                draw_cell(draw, x, row * CELL_HEIGHT, character, style, font)
                x += CELL_WIDTH
    return image


def load_font(weight: str) -> ImageFont.FreeTypeFont:
    """Return the fixed-width font that comes with Matplotlib, at a size that fills a cell."""
    face = FontProperties(family="DejaVu Sans Mono", weight=weight)
    return ImageFont.truetype(str(findfont(face)), 15)


def draw_cell(
    draw: ImageDraw.ImageDraw,
    x: int,
    y: int,
    character: str,
    style: Style,
    font: ImageFont.FreeTypeFont,
) -> None:
    """Draw one character on its background, with its top left corner at pixel (x, y)."""
    if style.reverse:
        ink = hex_colour(style.bgcolor)
        paper = hex_colour(style.color)
    else:
        ink = hex_colour(style.color)
        paper = hex_colour(style.bgcolor)
    draw.rectangle((x, y, x + CELL_WIDTH, y + CELL_HEIGHT), paper)

    is_braille = "⠀" <= character <= "⣿"
    if not is_braille:
        draw.text((x, y), character, ink, font)
        return

    # Each of the low eight bits of a braille character stands for one dot.
    for bit, (across, down) in enumerate(DOTS):
        if ord(character) & (1 << bit):
            left = x + 2 + 4 * across
            top = y + 1 + int(4.5 * down)
            draw.rectangle((left, top, left + 1, top + 1), ink)


def hex_colour(colour: Color | None) -> str:
    """Return a terminal's colour as Pillow takes it. One that is not set is black."""
    if colour is None:
        return "black"
    return colour.get_truecolor().hex


async def operate(rig: OwnRig) -> Image.Image:
    """Run the UI, do what the operator does, and return the screen at the last step."""

    async def until(ready: Callable[[], object]) -> None:
        async with asyncio.timeout(60):
            while not ready():
                await asyncio.sleep(0.02)

    async def reach(step: int) -> None:
        def has_reached() -> bool:
            run = rig.view().run
            return run is not None and run.summary.steps >= step

        await until(has_reached)

    app = TwinrigApp(rig)
    async with app.run_test(size=(COLUMNS, ROWS)):
        await until(lambda: rig.view().connected)
        task = load_task("allostery").replace(**TASK)
        rig.send(commands.Start(commands.TaskTables.of(task)))
        for step, command in ACTS.items():
            await reach(step)
            rig.send(command)
        await until(lambda: rig.view().measurement)
        rig.send(commands.GoOn())
        await reach(LAST_STEP)
        return picture(app)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the PNG file to write")
    out = parser.parse_args().out.absolute()
    os.environ.pop("NO_COLOR", None)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        OwnRig(load_rig("sim16")) as own,
    ):
        screen = asyncio.run(operate(own))
        screen.quantize(256, Image.Quantize.MAXCOVERAGE).save(out, optimize=True)
