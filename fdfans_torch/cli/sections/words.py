"""What the sections share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fdfans_torch.sheets.cells import quoted
from fdfans_torch.support.words import counted

Summary = Mapping[str, Any]
Rows = list[tuple[str, str]]  # a label and its text
_MOST_NAMED = 8


def labelled(label: str, lines: Iterable[str]) -> Rows:
    """Rows of which only the first has the label."""
    return [("" if index else label, line) for index, line in enumerate(lines)]


def of_users(summary: Summary, some: int, total: int) -> str:
    """A count of users, in which one that stands in several instances counts each time."""
    instances = summary["instances"]
    scope = f", counted over {instances:,} instances" * (instances > 1)
    return f"{some:,} of {counted(total, 'user')}{scope}"


def user_name(user: Mapping[str, Any], instances: int) -> str:
    """Of an entry in a list of the summary."""
    unnamed = user["name"] in ("", str(user["user"]))
    name = f"user {user['user']}" if unnamed else quoted(user["name"])
    return name + f" of instance {user['instance']}" * (instances > 1)


def user_names(
    summary: Summary, users: Sequence[Mapping[str, Any]], count: int, notes: Sequence[str] = ()
) -> list[str]:
    """The first of `count` users from a list of the summary, each with its note, and the rest."""
    names = [
        user_name(user, summary["instances"]) + note
        for user, note in zip(users, notes or [""] * len(users), strict=True)
    ][:_MOST_NAMED]
    return names + [f"and {count - len(names):,} more"] * (count > len(names))


def spans_draws(summary: Summary) -> bool:
    """Whether a verdict speaks of several draws. Rows on single ones would then only confuse."""
    return bool(summary.get("draws", 1) > 1)
