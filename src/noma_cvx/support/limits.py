"""The sizes past which a request is refused at once. docs/reference/limits.md states them."""

PROBLEM_FILE_BYTES = 16_000_000
RESULT_FILE_BYTES = 500_000_000
TEXT_LENGTH = 10_000  # of one chain or constraint
NAME_LENGTH = 100
KEY_PARTS = 8  # the deepest key, such as users.i.cache.A, has four

USERS_IN_FILE = 1_000  # pairing takes this many
USERS = 64
CODEWORDS = 128
CODING_ROWS = 256
STATIONS = 2000  # that transmit, on average, between our station and the farthest that a user hears
CARRIERS = 1_024
USERS_ON_CARRIERS = 256  # who may have twice as many codewords
CARRIER_BLOCKS = 2_000  # carriers times the groups that may share one, outside a plain downlink
ANTENNAS = 4_096  # of one transmitter
RECEIVE_ANTENNAS = 256  # of one user
ELEMENTS = 4_096  # of a surface
SPAN = 16  # the fewer of a transmitter's antennas and the users
CONSTRAINED_ANTENNAS = 16  # where a user's constraints reach the covariances
JOINT_STEP = 12  # a step of n codewords has 2^n - 1 rows
LISTED_ORDERS = 20_000
SEARCHED_USERS = 16
SEARCHED_CODEWORDS = 36
PLACED_FILES = 200  # the program has a time for each pair of them

CASES = 200  # of one closed form
DERIVED_CODEWORDS = 16
FORMULA_TERMS = 5_000  # of one polynomial, multiplied out
DERIVED_TERMS = 300_000

POINTS = 10_000
CHECKED_DRAWS = 1_000_000
DRAWS = 100_000_000
REPRODUCED_DRAWS = 1_000_000
SIMULATED_POINTS = 1_000  # of a Monte Carlo run's sweep
SWEEP_POINTS = 10_000
CHUNKS = 50_000  # of a Monte Carlo run
SEED = 2**63 - 1
TABLE_LINE = 1_000_000  # characters
TABLE_CELLS = 20_000_000  # of a file of channels that is held whole
TABLE_SETTINGS = 10_000  # the different systems that a table's key columns make
TABLE_BYTES = 160_000_000  # of channels in a MATLAB, NumPy or Excel file, unpacked
ARRAY_BYTES = 1_000_000_000  # of a result in a MATLAB or NumPy file, unpacked
SHEET_ROWS, SHEET_COLUMNS = 1_048_575, 16_384  # what Excel opens, below a header
LATEX_ROWS = 1_000
GROUPS = 20_000  # that `pair` chooses among, if they are larger than pairs
