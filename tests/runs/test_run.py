import errno
import os
from functools import partial

import pytest
import yaml

from fdfans_torch import InputError
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.ranks import Ranks
from fdfans_torch.runs.run import open_run
from fdfans_torch.runs.settings_record import SettingsRecord
from fdfans_torch.runs.study_record import StudyRecord
from fdfans_torch.support.version import __version__

FILES = ["answer.txt"]
study_record = partial(StudyRecord, "sweep", "points", FILES)


def settings_record(resume, **changes):
    return SettingsRecord({"resume": resume, "seed": 0, "threads": 1} | changes, FILES, {})


def attempt(path, record, *, dated=False, interrupted=False):
    """Open a run and write its file. Returns the folder, and whether it was finished before."""
    with open_run(OutputFolder(path, dated), record, Ranks()) as (folder, finished):
        (folder / FILES[0]).write_text("42")
        if interrupted:
            raise InterruptedError
    return folder, finished


@pytest.mark.parametrize(
    ("record", "left", "resume", "outcome"),
    [
        (settings_record, "nothing", True, False),
        (settings_record, "unfinished", False, "holds an unfinished run"),
        (settings_record, "unfinished", True, False),
        (settings_record, "finished", False, "already holds answer.txt"),
        (settings_record, "finished", True, True),
        (settings_record, "a user's file", True, "already holds answer.txt"),
        (study_record, "nothing", True, False),
        (study_record, "unfinished", False, False),
        (study_record, "finished", False, "holds a finished study"),
        (study_record, "finished", True, False),
        (study_record, "a user's file", True, "already holds answer.txt"),
    ],
)
def test_what_a_folder_holds_decides_whether_a_run_may_enter(
    tmp_path, record, left, resume, outcome
):
    if left == "unfinished":
        with pytest.raises(InterruptedError):
            attempt(tmp_path, record(False), interrupted=True)
    elif left == "finished":
        attempt(tmp_path, record(False))
    elif left == "a user's file":
        (tmp_path / FILES[0]).touch()
    if isinstance(outcome, bool):
        assert attempt(tmp_path, record(resume)) == (tmp_path, outcome)
        return
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=outcome):
        attempt(tmp_path, record(resume))
    assert set(tmp_path.rglob("*")) == before


def test_a_stored_run_takes_other_threads_and_newer_keys_but_no_other_seed(tmp_path):
    (tmp_path / "config.yaml").write_text("seed: 0\nthreads: 8\nresume: false\n")
    (tmp_path / ".unfinished.yaml").write_text(yaml.safe_dump({"the release": __version__}))
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        attempt(tmp_path, settings_record(True, seed=1))
    assert attempt(tmp_path, settings_record(True, newer_key=3)) == (tmp_path, False)


def test_in_dated_folders_only_a_study_finds_its_earlier_run(tmp_path):
    with pytest.raises(InterruptedError):
        attempt(tmp_path / "noon", study_record(False), dated=True, interrupted=True)
    assert attempt(tmp_path / "one", study_record(False), dated=True)[0].name == "noon"
    assert attempt(tmp_path / "two", study_record(False), dated=True)[0].name == "two"
    with pytest.raises(InputError, match="needs the output_dir"):
        attempt(tmp_path / "three", settings_record(True), dated=True)


def test_runs_of_the_same_second_get_a_folder_each(tmp_path):
    dated = OutputFolder(tmp_path / "noon", dated=True)
    with dated.claimed() as first, dated.claimed() as second:
        assert (first.name, second.name) == ("noon", "noon_2")


@pytest.mark.parametrize(("gpus", "numbers"), [(1, "0000"), (3, "0120"), (4, "0123")])
def test_ranks_share_the_gpus_that_there_are(monkeypatch, gpus, numbers):
    monkeypatch.setattr("torch.cuda.device_count", lambda: gpus)
    devices = [Ranks(rank, 4, rank).device("cuda") for rank in range(4)]
    assert devices == [f"cuda:{number}" for number in numbers]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP])
def test_without_flock_a_killed_runs_lock_file_blocks_nothing(
    tmp_path, monkeypatch, capsys, number
):
    def unsupported(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.raises(InterruptedError):
        attempt(tmp_path, settings_record(False), interrupted=True)
    (tmp_path / ".lock").write_text("4321\nanother-node\n")  # as a soft lock names its holder
    assert attempt(tmp_path, settings_record(True)) == (tmp_path, False)
    assert capsys.readouterr().err.count("cannot be locked") == 2
    assert not (tmp_path / ".lock").exists()
