"""`python -m jgt`, the same as `jgt`."""

import sys

from jgt.cli.main import main

sys.exit(main())
