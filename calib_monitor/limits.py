"""Sizes beyond which input is refused at once, before it can exhaust the machine."""

CONFIG_BYTES = 16 * 2**20
#: Values in a config once its YAML aliases are expanded.
CONFIG_VALUES = 2_000_000
FILE_BYTES = 2 * 2**30
UNPACKED_BYTES = 4 * 2**30
FOLDER_FILES = 100_000
#: An audit or a correction refuses no window, but holds only a sample of this size.
AUDIT_ROWS = 2_000_000
#: A larger period is read in blocks of about this many rows.
BLOCK_ROWS = 1_000_000
PERIOD_ROWS = 100_000_000
#: Of one period. An early warning holds all rows that have events.
EVENT_ROWS = 20_000_000
#: Of the rows that a large period sets aside, so many are named. The others are counted.
LISTED_ROWS = 500_000
#: In a file that is read whole.
FILE_ROWS = 20_000_000
#: In a file that a monitor reads in pieces.
STREAMED_BYTES, STREAMED_ROWS = 256 * 2**30, 2_000_000_000
#: Levels in one segment column. Smaller ones are pooled.
SEGMENT_LEVELS = 200
#: In one group, and in one monitor.
MEMBERS, VERSIONS = 5000, 100
#: The size of a number. Larger ones are placeholders, such as 1.8e308, and overflow when squared.
LARGEST = 1e100
