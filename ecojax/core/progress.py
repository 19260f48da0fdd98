"""A progress bar for long runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ecojax.core.status_line import DRAWING, watched_line
from ecojax.core.waits import Bar, giving_way_to, waiting


@contextmanager
def progress_bar(
    total: int, wanted: bool | None, title: str = "Fitting"
) -> Iterator[Callable[[int], None]]:
    """A function that counts finished work. By default the bar shows where a person is watching."""
    with waiting(title):
        if not (watched_line() if wanted is None else wanted):
            yield lambda count: None
            return
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress, TextColumn

        note = TextColumn("{task.fields[note]}")
        columns = (*Progress.get_default_columns(), MofNCompleteColumn(), note)
        shown = Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
        task = shown.add_task(title, total=total, note="")
        bar = Bar(lambda text: shown.update(task, note=text))

        def advance(count: int) -> None:
            bar.moved = time.monotonic()
            shown.advance(task, count)

        with giving_way_to(bar), shown:
            try:
                yield advance
            finally:
                with DRAWING:
                    bar.note = lambda text: None
                shown.update(task, note="")
