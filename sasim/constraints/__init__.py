"""Objectives and constraints as users write them, and the points that known constraints allow."""
