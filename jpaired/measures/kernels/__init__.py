"""Tuned loops that resample a measure faster than autodiff does, and give the same statistics."""
