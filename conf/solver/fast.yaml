# One round with one scan and a short polish. The groups stay as they are at rest.
roles: none
rounds: 1
tolerance: 3.0e-3
