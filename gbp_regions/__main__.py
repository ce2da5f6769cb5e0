"""``python -m gbp_regions``."""

import sys

from gbp_regions.cli import main

sys.exit(main())
