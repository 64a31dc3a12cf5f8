"""Sizes past which optq refuses at once. All lie well above real use; docs/study-file.md lists them."""

FILE_BYTES = 1_000_000
FORMULA_LENGTH = 5_000
FORMULA_DEPTH = 50
FORMULAS = 1_000
VARIABLES = 100
NUMBERS = 1_000  # in a design, with each item of its vectors
STATES = 2_000_000
TRANSITIONS = 30_000_000
LIST_LENGTH = 1_000
PHASES = 100
ERLANG_STAGES = 1_000_000
GRID_POINTS = 100_000
OPTIMIZED_POINTS = 1_000
COUNTS = 1_000  # values of one count in a sweep
POPULATION = 100_000
RUNS = 100_000
EVALUATIONS = 10_000_000
TOTAL_EVALUATIONS = 1_000_000_000
WORKERS = 256
