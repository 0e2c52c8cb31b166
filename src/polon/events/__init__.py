"""From ATLAS Open Data ntuples to a histogram of the diphoton mass."""
