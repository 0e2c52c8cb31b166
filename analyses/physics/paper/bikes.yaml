format_version: 1
title: Capital Bikeshare hourly rentals, by Fanaee-T and Gama (2014); the paper's authors' copy
licence: CC-BY-4.0
files:
  - url: https://raw.githubusercontent.com/AnushkaSaha25/PoLoN-Process/cbd797720ff491e69da01996adeeb622dee185b9/data/hour.csv
    sha256: e03de4ee4ef4dc376ac6e04bf829673c6269e8eba5c60fa121640fa2f829504f
