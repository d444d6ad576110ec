import sys

from sasim.cli.main import main

sys.exit(main())
