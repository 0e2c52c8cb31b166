# Sizes, checksums and root:// URLs are from record 93915 of the CERN Open Data Portal.
# The https URLs follow the rule that atlasopenmagic uses. We have not tried either kind.
format_version: 1
title: ATLAS diphoton data of 2015, period D only, for a quick try
doi: 10.7483/OPENDATA.ATLAS.GYRR.GRP3
licence: CC0-1.0
kind: data
known_counts:
  source: ATLAS's tutorial notebook finds 340, because its veto in eta rejects nothing.
  cutflow:
    all: 63195
  mass_range: {low: 100, high: 160, events: 338}
files:
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodD.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodD.GamGam.root
    size: 17541818
    adler32: "037f48e7"
    entries: 63195
