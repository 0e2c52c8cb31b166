"""Questions put to a model: its maximum, profiles, limits, toys and goodness of fit."""
