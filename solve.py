"""Solve from a checkout: `python solve.py --help` lists the settings."""

import gc

# Importing torch makes many lasting objects, which the collector would go over again and again.
gc.disable()
from fdfans_torch.cli.solve import main  # noqa: E402

gc.freeze()
gc.enable()

if __name__ == "__main__":
    main()
    gc.freeze()  # nor need it sort out the pictures' objects on the way out
