format_version: 1
title: Diphoton masses in GeV from ATLAS Open Data, as selected by the paper's authors
doi: 10.7483/OPENDATA.ATLAS.GYRR.GRP3
licence: CC0-1.0
files:
  # The name is misspelt at its source.
  - url: https://raw.githubusercontent.com/AnushkaSaha25/PoLoN-Process/cbd797720ff491e69da01996adeeb622dee185b9/data/unbinned_diohoton_mass.npy
    sha256: 5be9604f51eadae653db2c6c038452c6ffd5bc02ba942a0f1d81411afa63c8a5
