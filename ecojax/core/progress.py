"""A progress bar for long runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    total: int, wanted: bool | None, title: str = "Fitting"
) -> Iterator[Callable[[int], None]]:
    """A function that counts finished work. By default the bar shows where a person is watching."""
    if wanted is False:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    shown = wanted or console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not shown, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        yield lambda count: bar.advance(task, count)
