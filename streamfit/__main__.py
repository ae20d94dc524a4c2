"""`python -m streamfit`."""

import sys

from streamfit.cli.main import main

sys.exit(main())
