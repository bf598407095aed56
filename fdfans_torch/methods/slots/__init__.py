"""Who sends in which slot, where that matters. Read `assignment.py` first."""
