"""`python -m steering_model`."""

import sys

from steering_model.cli import main

if __name__ == "__main__":
    sys.exit(main())
