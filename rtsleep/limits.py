"""The largest input that is accepted, each well above real use. docs/files.md lists them."""

from rtsleep.stages import DAY_SECONDS

MAX_CHANNELS = 4096
MAX_ELECTRODES = 32  # that are scored and pooled
MAX_ELECTRODES_UNASKED = 4
MIN_FREQUENCY = 100
MIN_EYE_FREQUENCY = 25  # in a file, where the eyes may have a rate of their own
MAX_FREQUENCY = 65_536
MAX_DAYS = 100
MAX_SECONDS = MAX_DAYS * DAY_SECONDS
MAX_SETTLE_SECONDS = 60
#: A stimulus up to so many seconds is a pulse, and is bridged. A longer one is a train.
LONGEST_PULSE = 0.5
MAX_RECORD_BYTES = 64 * 2**20
MAX_ANNOTATIONS = 1_000_000
MAX_CONFIG_BYTES = 2**20
MAX_HYPNOGRAM_BYTES = 16 * 2**20
MAX_TABLE_BYTES = 256 * 2**20
MAX_XDF_HEADER_BYTES = 16 * 2**20
MAX_XDF_STAMPS = 20_000_000
#: For a recording that its library cannot read in pieces.
MAX_UNPIECED_BYTES = 512 * 2**20
MAX_XML_DEPTH = 32
MAX_MODEL_BYTES = 256 * 2**20
