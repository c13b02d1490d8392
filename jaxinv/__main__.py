"""`python -m jaxinv`."""

from .cli import main

raise SystemExit(main())
