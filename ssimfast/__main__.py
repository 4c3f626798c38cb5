"""``python -m ssimfast``."""

import sys

from ssimfast.cli import main

if __name__ == "__main__":
    sys.exit(main())
