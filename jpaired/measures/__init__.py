"""Each measure, with all that is its own."""
