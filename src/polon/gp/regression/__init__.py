"""Count regression on any inputs: ``PoLoN`` and what only it needs."""
