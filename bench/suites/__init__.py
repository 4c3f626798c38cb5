"""One module per suite, each with ``run(report)``."""
