"""The parts of ``survey``: the screen, the work on each spectrum, the trials and the table."""
