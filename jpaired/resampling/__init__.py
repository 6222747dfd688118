"""Draws, batches and devices. This layer is private and knows no particular measure."""
