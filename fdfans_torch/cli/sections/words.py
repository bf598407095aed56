"""What the sections share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fdfans_torch.sheets.cells import quoted

Summary = Mapping[str, Any]
Rows = list[tuple[str, str]]  # a label and its text
_MOST_NAMED = 8


def labelled(label: str, lines: Iterable[str]) -> Rows:
    """Rows of which only the first has the label."""
    return [("" if index else label, line) for index, line in enumerate(lines)]


def user_names(summary: Summary, users: Sequence[Mapping[str, Any]], count: int) -> str:
    """The first of `count` users, from a list of the summary."""
    names = [
        (
            f"user {user['user']}"
            if user["name"] in ("", str(user["user"]))
            else quoted(user["name"])
        )
        + f" of instance {user['instance']}" * (summary["instances"] > 1)
        for user in users[:_MOST_NAMED]
    ]
    return ", ".join(names) + f" and {count - len(names):,} more" * (count > len(names))
