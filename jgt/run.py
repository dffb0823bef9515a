"""`python -m jgt.run --config NAME`, the same as `jgt run`."""

import sys

from jgt.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
