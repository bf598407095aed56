import re
import shlex
from pathlib import Path

import pytest
import yaml

import fdfans_torch as fd
from fdfans_torch.cli.overrides import prepared
from fdfans_torch.cli.train_settings import TrainSettings
from fdfans_torch.methods.registry import BLOCKS, choices_of
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.physics.channel import WAVEFRONTS
from fdfans_torch.physics.coupling import SI_MODELS
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.scenarios.declaration import as_text, declared
from fdfans_torch.support.presets import preset_names

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
CHOICES = {block: choices_of(block) for block in BLOCKS}
COMMANDS = {"solve": SolveSettings, "train": TrainSettings}


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(python_blocks("docs/python.md")), names)
    assert names["solution"].wsr.mean() > names["baseline"].wsr.mean()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_commands_in_the_pages_and_the_help_use_real_keys_presets_and_files():
    everything = "\n".join(map(text, [*PAGES, *ROOT.glob("conf/*.yaml")])).replace("\\\n", "")
    examples = re.findall(r"^ *python (solve|train)\.py (.*?)(?:   |$)", everything, re.MULTILINE)
    assert len(examples) > 20
    for command, line in examples:
        words = shlex.split(line, comments=True)
        prepared(words, COMMANDS[command])
        for key, _, value in (word.partition("=") for word in words):
            if value.startswith("examples/"):
                assert (ROOT / value).exists(), line
            elif key in ("scenario", "solver", "study") and "." not in value:
                assert set(value.split(",")) <= set(preset_names(key)), line


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_what_can_be_chosen(run, command):
    status, out, _ = run("--help", command=command)
    assert status == 0
    choices = {f"solver.{block}": names for block, names in CHOICES.items()} | {
        "scheme": [name for name in SCHEMES if command == "solve" or SCHEMES[name].moves],
        "solver.wavefront": WAVEFRONTS,
        "scenario.si_model": SI_MODELS,
        **{group: preset_names(group) for group in ("scenario", "solver")},
    }
    for key, names in choices.items():
        shown = re.search(rf"^{key}: (.*)", out, re.MULTILINE)[1].split(", ")
        assert set(shown) == set(names), key


def test_the_pages_name_every_key_and_choice():
    def missing(names, *pages):
        return {name for name in names if not any(f"`{name}`" in text(page) for page in pages)}

    keys = SolveSettings().config()
    names = [*keys, *keys["scenario"], *keys["solver"], *SCHEMES, *preset_names("scenario")]
    names += [*preset_names("solver"), *(name for block in BLOCKS.values() for name in block)]
    assert not missing(names, "docs/settings.md")
    assert not missing(TrainSettings().config(), "docs/settings.md", "docs/warm-start.md")
    assert not missing(preset_names("study"), "docs/studies.md")


def test_the_table_of_keys_is_the_declared_one():
    def row(name, key):
        # The limits of numbers are left to --help.
        allowed = key.allowed.split(", ")[bool(key.number) :]
        words = ", ".join(word for word in allowed if word not in ("null", "true", "false"))
        choices = f" {'Or' if key.number else 'One of'}: {words}." if words else ""
        return f"| `{name}` | {as_text(getattr(fd.Scenario(), name))} | {key.help}{choices} |"

    table = "\n".join(row(*each) for each in declared(fd.Scenario).items())
    assert table in text("docs/settings.md"), f"docs/settings.md needs these rows:\n{table}"


def test_the_citation_is_of_this_release():
    assert yaml.safe_load(text("CITATION.cff"))["version"] == fd.__version__
