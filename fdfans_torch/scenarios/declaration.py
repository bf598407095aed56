"""How a key of a scenario is declared: its default, its help, and the values that it accepts."""

import dataclasses
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from torch import Tensor

from fdfans_torch.numerics.tracking import is_tracked
from fdfans_torch.objectives.own import Own
from fdfans_torch.physics.harvesters.own import Sampled
from fdfans_torch.support.errors import InputError, Number, unknown_choice
from fdfans_torch.support.user_code import is_import_path

# "each" is one number for all users, or a list with one for each. "path" is a file's.
Form = Literal["number", "each", "sides", "range", "vector", "path"]
_LISTS = {"range": (2, "a range, as in [5,10]"), "vector": (3, "a vector, as in [0,1,0]")}


def as_text(value: object) -> str:
    """A key's value as the command line takes it."""
    if isinstance(value, tuple):
        return f"[{','.join(map(as_text, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


@dataclasses.dataclass(frozen=True)
class Key:
    """What `key` records."""

    help: str
    number: Number | None
    form: Form
    words: Collection[str | bool | None]
    piece: type | None  # the class of a user's own that it takes, or names as `module:Class`

    @property
    def allowed(self) -> str:
        """The accepted values, for the help and the docs."""
        numbers = [self.number.limits] if self.number else []
        others = ["a path"] * (self.form == "path") + ["package.module:Class"] * bool(self.piece)
        return ", ".join([*numbers, *map(as_text, self.words), *others])

    def names_file(self, value: Any) -> bool:
        """Whether the value is a path. A bare word that names no file is a misspelt choice."""
        if self.form != "path" or not isinstance(value, str) or value in self.words:
            return False
        if is_import_path(value):
            return Path(value).is_file()
        return not re.fullmatch(r"[\w -]{0,60}", value) or Path(value).is_file()

    def checked(self, name: str, value: Any) -> Any:
        """The value as a plain number, word or tuple, if the key accepts it."""
        if isinstance(value, Tensor) and is_tracked(value):
            raise InputError(
                f"{name} takes plain numbers, and a tensor would lose its slope there. Give the "
                "tensor to the problem instead, in SI units, as in problem.replace(p_avg=watts)."
            )
        if self.piece and (isinstance(value, self.piece | Own | Sampled) or is_import_path(value)):
            return value
        if self.piece and isinstance(value, type) and issubclass(value, self.piece):
            raise InputError(f"{name} takes an object of the class: write {value.__name__}().")
        value = value.tolist() if isinstance(value, np.ndarray | np.generic | Tensor) else value
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if (isinstance(value, str | bool | None) and value in self.words) or self.names_file(value):
            return value
        if self.number is None:
            refusal = unknown_choice(name, value, [as_text(word) for word in self.words])
            paths = ", or the path of a table" * (self.form == "path")
            raise InputError(f"{str(refusal)[:-1]}{paths}.")
        listed = isinstance(value, Sequence) and not isinstance(value, str)
        if self.form in _LISTS and not (listed and len(value) == _LISTS[self.form][0]):
            raise InputError(f"{name} cannot be {value!r}. Allowed: {_LISTS[self.form][1]}.")
        if self.form == "sides" and listed and len(value) != 2:
            raise InputError(f"{name} cannot be {value!r}. Allowed: one number, or [x,z].")
        try:
            for number in value if listed and self.form != "number" else [value]:
                self.number.require(name, number)
        except InputError as error:
            others = "".join(f", or {as_text(word)}" for word in self.words)
            raise InputError(f"{str(error)[:-1]}{others}.") from None
        if self.form == "range" and value[0] > value[1]:
            raise InputError(f"{name} cannot be {list(value)}: the lower end comes first.")
        return tuple(value) if listed else value


def key(
    default: Any,
    help: str,
    number: Number | None = None,
    form: Form = "number",
    *,
    words: Collection[str | bool | None] = (),
    piece: type | None = None,
) -> Any:
    """A dataclass's field that is a key.

    Args:
        default: the paper's value.
        help: a sentence or two, for `--help` and the docs.
        number: the numbers that it accepts, if any.
        form: whether it takes one of them or a list.
        words: what it accepts in place of a number. A family's registry may stand here. A
            default of None is among them, and a default of True or False stands for both.
        piece: the base class of a user's own member of that family.
    """
    if default is None or isinstance(default, bool):
        words = [None, *words] if default is None else [True, False]
    return dataclasses.field(
        default=default, metadata={"key": Key(help, number, form, words, piece)}
    )


def declared(kind: Any) -> dict[str, Key]:
    """The keys of a dataclass, in order."""
    return {field.name: field.metadata["key"] for field in dataclasses.fields(kind)}
