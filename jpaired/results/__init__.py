"""The `Result` of one test: how it is made, shown and stored."""
