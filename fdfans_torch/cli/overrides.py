"""The command line's `key=value` words, checked and made fit for Hydra's grammar."""

import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from fdfans_torch.runs.schema import ALIASES, GROUPS, Settings, require_key
from fdfans_torch.support.errors import InputError, require_choice
from fdfans_torch.support.presets import EXAMPLES, preset_names

_OVERRIDE = re.compile(r"(?P<sign>\+{0,2}|~)(?P<key>[^-=][^=]*)=(?P<value>.*)", re.DOTALL)
_SWEEP = re.compile(r"-m|--multirun|\+*hydra\.mode=.*MULTIRUN.?")


def is_sweep(words: list[str]) -> bool:
    return any(map(_SWEEP.fullmatch, words))


def prepared(words: list[str], kind: type[Settings]) -> list[str]:
    """The arguments for Hydra. Its own flags and `hydra.` keys pass through unchanged."""
    known, paths, sweeps = kind().config(), kind.path_keys(), is_sweep(words)
    flags, overrides = [], []
    for index, word in enumerate(words):
        if word in ("-sc", "--shell-completion"):
            return words
        if match := _OVERRIDE.fullmatch(word):
            overrides.append(_override(match, known, paths, sweeps))
        elif word.startswith("~"):
            overrides.append(word)
        elif word.startswith("-") or (index and words[index - 1].startswith("-")):
            flags.append(word)
        else:
            raise InputError(f"Cannot read {word!r}. Settings are key=value, as in instances=10.")
    # Hydra's parser takes overrides only in one unbroken row.
    return overrides + flags


def _override(
    match: re.Match[str], known: dict[str, Any], paths: dict[str, bool], sweeps: bool
) -> str:
    sign, key, value = match.group("sign", "key", "value")
    if re.match(r"hydra[./]", key):
        return match.string
    if require_key(key, known) and not sign:
        sign = "++"  # a mapping such as a method's options takes keys that no schema can list
    if key in paths and Path(value).parent == Path(EXAMPLES.name):
        _require_copied(Path(value))
    as_typed = value == "null" or value.startswith(("'", '"')) or (sweeps and "," in value)
    if key in paths and not (as_typed or (paths[key] and re.fullmatch(r"\[.*\]", value))):
        # Unquoted, Hydra refuses "=", brackets and accents, and reads 007 as a number.
        value = QuotedString(value, Quote.single).with_quotes()
    word = f"++{ALIASES[key]}={value}" if key in ALIASES else f"{sign}{key}={value}"
    try:
        parsed = OverridesParser.create().parse_overrides([word])[0]
    except HydraException:
        raise InputError(
            f"Cannot read the value in {match.string!r}. Allowed: a number, a word, a list as "
            f"in [5,10], or text in inner quotes, as in \"{key}='text'\"."
        ) from None
    if parsed.is_sweep_override():
        if not sweeps:
            raise InputError(
                f"{key} cannot be {value}. Write a list as [{value}], or add --multirun for "
                "one run with each value."
            )
    elif key in GROUPS and not isinstance(parsed.value(), str | list):
        require_choice(key, value, preset_names(key))
    return word


def _require_copied(example: Path) -> None:
    if (EXAMPLES / example.name).is_file() and not example.exists():
        raise InputError(f"{example} is not in this folder. Run fdfans-examples to copy it here.")
