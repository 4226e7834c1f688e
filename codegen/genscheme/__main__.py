"""`python -m genscheme` is `gen-scheme`."""

import sys

from .cli.main import main

sys.exit(main())
