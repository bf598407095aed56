"""`fdfans-examples`: copy the files that the manual's commands use to where they are typed."""

import shutil
from argparse import ArgumentParser
from pathlib import Path

from fdfans_torch.support.presets import EXAMPLES
from fdfans_torch.support.words import counted


def main() -> None:
    """The entry point."""
    purpose = "Copy the manual's examples into ./examples. Files that are there already stay."
    ArgumentParser("fdfans-examples", description=purpose).parse_args()
    folder = Path(EXAMPLES.name)
    try:
        folder.mkdir(exist_ok=True)
        files = [path for path in EXAMPLES.iterdir() if path.is_file()]
        lacking = [path for path in files if not (folder / path.name).exists()]
        for path in lacking:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise SystemExit(f"error: Cannot write {folder}: {error.strerror}.") from None
    kept = f", and kept the {len(files) - len(lacking)} that it had" * (lacking != files)
    print(f"Copied {counted(len(lacking), 'file')} to {folder}{kept}.")
