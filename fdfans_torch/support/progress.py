"""The progress bar."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

_QUIET_SECONDS = 2  # shorter work gets none


def progress_bar(total: int, unit: str, *, shown: bool = True) -> Any:
    """A log file gets a line now and then, a terminal a moving bar."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 30
    return tqdm(
        total=total,
        unit=f" {unit}",
        delay=max(_QUIET_SECONDS, interval),
        mininterval=interval,
        maxinterval=2 * interval,
        leave=False,
        disable=not shown,
    )


def asked_bar(total: int, unit: str, *, shown: bool) -> Any:
    """For `progress=True` in Python. It shows at once, as a notebook is no terminal."""
    if not shown:  # even a disabled tqdm starts a thread
        return nullcontext(SimpleNamespace(update=lambda _: None))
    from tqdm import tqdm

    return tqdm(total=total, unit=f" {unit}")
