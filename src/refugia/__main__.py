"""`python -m refugia` is the `refugia` command."""

import sys

from .command.cli import main

sys.exit(main())
