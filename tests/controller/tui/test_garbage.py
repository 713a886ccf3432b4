"""A full garbage collection holds up a key for as long as it searches, so it must have little to search."""

import gc

import pytest
from textual.strip import Strip

from tests.controller.tui.operating import seated

pytestmark = pytest.mark.slow


def is_searched(thing):
    return any(found is thing for found in gc.get_objects())


def lines_kept():
    gc.collect()
    return sum(type(found) is Strip for found in gc.get_objects())


async def test_what_was_there_before_the_ui_is_not_searched_until_the_ui_ends():
    older = []
    async with seated() as ui:
        await ui.until(lambda: not is_searched(older))
    assert is_searched(older)


async def test_closed_dialogs_do_not_pile_up_their_lines():
    rows, openings = 24, 4
    async with seated(size=(80, rows)) as ui:

        async def open_and_close_help():
            await ui.press("question_mark")
            await ui.see("The bench")
            await ui.press("escape")
            await ui.home()
            await ui.see("lists every key")

        await open_and_close_help()
        before = lines_kept()
        for _ in range(openings):
            await open_and_close_help()
        assert lines_kept() - before < openings * rows


async def test_collection_goes_on_after_a_key_and_after_the_key_that_quits():
    async with seated() as ui:
        await ui.press("question_mark")
        await ui.until(gc.isenabled)
        await ui.press("escape")
        await ui.home()
        await ui.press("q")
    assert gc.isenabled()
