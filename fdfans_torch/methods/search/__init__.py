"""The built-in search for positions, roles and beams. Read `pipeline.py`, then `planning.py`."""
