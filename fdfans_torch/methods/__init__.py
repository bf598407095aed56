"""The methods of the alternation's blocks, which `registry.py` names."""
