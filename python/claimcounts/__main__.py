"""Run the command line as ``python -m claimcounts``."""

from ._cli.main import main

raise SystemExit(main())
