import sys

from sparqlink.cli import main

sys.exit(main())
