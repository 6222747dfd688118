"""The one path from tests to their results. It names no measure."""
