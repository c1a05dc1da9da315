"""Constraints that must hold for every w in an interval or a box."""
