import sys

from distest_cli.cli import main

if __name__ == "__main__":
    sys.exit(main())
