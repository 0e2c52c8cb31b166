"""The whole diphoton analysis, which joins the selection of events to the fit."""
