"""The parts of reproduce_paper.py, one for each group of results."""
