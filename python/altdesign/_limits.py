"""How large a problem may be. Each limit is far above real use, and input past it is refused at once."""

FILE_BYTES = 50_000_000
# A table file, unpacked, and the rows that may stand above its header.
TABLE_BYTES = 2**29
TITLE_ROWS = 100
# Before `where` selects among them.
TABLE_ROWS = 10_000_000
RUNS = 100_000
# With `min_gap` or `max_replicates`, each run is checked against all the others.
SPACED_RUNS = 5_000
FACTORS = 200
LEVELS = 10_000
CANDIDATES = 1_000_000
CONSTRAINTS = 1_000
BLOCKS = 500
GROUPINGS = 20
PARAMETERS = 1_000
MEMBERS = 200
AVERAGE_NESTING = 5
STATES = 200
RESPONSES = 50
DOSES = 10_000
TRIALS = 1_000_000
PRIOR_DRAWS = 1_000_000
NAME_CHARACTERS = 200
EXPRESSION_CHARACTERS = 50_000
EXPRESSION_NESTING = 100
FORMULA_CHARACTERS = 10_000
# Terms that a formula may pass through while it is multiplied out, before repeats are merged.
FORMULA_EXPANSION = 100_000
