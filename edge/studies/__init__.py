"""The studies of the papers that Tidewatt's methods come from.

Each has a `run_study` that spreads its jobs with a `Mapper` and returns a `Report`.
"""
