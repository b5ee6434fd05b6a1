"""`python -m refugia` is the `refugia` command."""

import sys

from .cli import main

sys.exit(main())
