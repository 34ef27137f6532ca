"""`python -m qecsplit`."""

import sys

from qecsplit.cli.main import main

sys.exit(main())
