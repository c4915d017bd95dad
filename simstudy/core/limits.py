"""Sizes above which input is refused, before anything is allocated."""

MAX_AREAS = 1_000_000
MAX_UNITS = 20_000_000
MAX_CELLS = 1_000_000
MAX_TABLE_CELLS = 100_000_000
MAX_VALUE = 1e150  # The square of anything larger overflows.
MAX_SAMPLE_SIZE = 1_000_000_000
MAX_EVENTS = 1_000_000_000_000
MAX_SCENARIO_BYTES = 1_000_000
MAX_DATA_BYTES = 1_000_000_000
