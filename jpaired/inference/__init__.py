"""Tests, intervals and results. Users reach them through `jpaired` itself."""
