"""Run the reproductions."""

from . import main

raise SystemExit(main())
