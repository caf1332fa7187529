"""Run every reproduction."""

from . import main

raise SystemExit(main())
