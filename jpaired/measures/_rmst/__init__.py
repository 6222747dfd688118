"""The difference and the ratio of restricted mean survival times."""
