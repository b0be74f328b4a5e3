"""Real parts for tests: brokers, a subscriber, the installed command."""
