"""`network=layouts`, and a user's own class: a network proposes positions and groups itself."""
