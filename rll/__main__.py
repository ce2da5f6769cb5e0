"""``python -m rll``."""

import sys

from rll.cli import main

sys.exit(main())
