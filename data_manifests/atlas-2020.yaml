# Sizes, checksums and root:// URLs are from record 15006 of the CERN Open Data Portal.
# The https URLs follow the rule that atlasopenmagic uses. We have not tried either kind.
format_version: 1
title: ATLAS diphoton data of 2016, 2020 release
doi: 10.7483/OPENDATA.ATLAS.B5BJ.3SGS
licence: CC0-1.0
kind: data
luminosity_fb: 10.064
notes:
  - ATLAS provides the 2020 release for education; it is not suited to scientific publication.
known_counts:
  source: >-
    The known counts are from a run of ATLAS's C++ example
    (JhonatanJC/atlas-outreach-cpp-framework-13tev).
  cutflow:
    all: 7798424
    105 < m < 160 GeV: 76394
  categories:
    unconverted_central: 8582
files:
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_A.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_A.GamGam.root
    size: 81250713
    adler32: "29634ba7"
    entries: 430344
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_B.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_B.GamGam.root
    size: 289902606
    adler32: "afaa0bed"
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_C.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_C.GamGam.root
    size: 424774751
    adler32: "46c10b74"
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_D.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/Data/data_D.GamGam.root
    size: 686798449
    adler32: "3c5ca072"
