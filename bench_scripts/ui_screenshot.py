"""Take the manual's picture of the terminal UI, on the simulator: python bench_scripts/ui_screenshot.py ui.png"""

import argparse
import asyncio
import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont
from rich.style import Style

from controller.tui.app import TwinrigApp
from controller.tui.own_rig import OwnRig
from controller.watching import commands
from twinrig import load_rig, load_task

COLUMNS = 160
ROWS = 48
CELL_WIDTH = 9
CELL_HEIGHT = 18
TASK = {"targets": {"E-I": -1.0, "F": 2.0}, "steps": 500}
#: What the operator does, and after which step.
ACTS = {140: commands.Cut("F-G"), 280: commands.SetTargets({"E-I": -2.0}), 400: commands.Measure()}
LAST_STEP = 430
#: The column and the row of each dot of a braille character, which the font lacks.
DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


def picture(app: TwinrigApp) -> Image.Image:
    """The screen as a terminal would draw it."""
    faces = (
        FontProperties(family="DejaVu Sans Mono", weight=weight) for weight in ("normal", "bold")
    )
    fonts = [ImageFont.truetype(str(findfont(face)), 15) for face in faces]
    image = Image.new("RGB", (app.size.width * CELL_WIDTH, app.size.height * CELL_HEIGHT))
    draw = ImageDraw.Draw(image)
    for row, strip in enumerate(app.screen._compositor.render_strips()):
        for column, (char, style) in enumerate(
            (c, part.style or Style()) for part in strip for c in part.text
        ):
            x = column * CELL_WIDTH
            y = row * CELL_HEIGHT
            colours = [
                colour.get_truecolor().hex if colour else "black"
                for colour in (style.color, style.bgcolor)
            ]
            ink, paper = reversed(colours) if style.reverse else colours
            draw.rectangle((x, y, x + CELL_WIDTH, y + CELL_HEIGHT), paper)
            if not "⠀" <= char <= "⣿":
                draw.text((x, y), char, ink, fonts[bool(style.bold)])
                continue
            for across, down in (dot for bit, dot in enumerate(DOTS) if ord(char) >> bit & 1):
                left = x + 2 + 4 * across
                top = y + 1 + int(4.5 * down)
                draw.rectangle((left, top, left + 1, top + 1), ink)
    return image


async def operate(rig: OwnRig) -> Image.Image:
    async def until(ready: Callable[[], object]) -> None:
        async with asyncio.timeout(60):
            while not ready():
                await asyncio.sleep(0.02)

    async def reach(step: int) -> None:
        await until(lambda: (run := rig.view().run) and run.summary.steps >= step)

    async with (app := TwinrigApp(rig)).run_test(size=(COLUMNS, ROWS)):
        await until(lambda: rig.view().connected)
        rig.send(commands.Start(commands.TaskTables.of(load_task("allostery").replace(**TASK))))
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
        asyncio.run(operate(own)).quantize(256, Image.Quantize.MAXCOVERAGE).save(out, optimize=True)
