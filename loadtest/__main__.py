import sys

from loadtest.command import main

sys.exit(main())
