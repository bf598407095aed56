"""Bounds on everything that a scheme allows. docs/bounds.md has the proofs."""
