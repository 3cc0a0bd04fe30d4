import sys

from mapsweep.cli import main

sys.exit(main())
