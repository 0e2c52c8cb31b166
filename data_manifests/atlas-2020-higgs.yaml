# Sizes, checksums and root:// URLs are from record 15006 of the CERN Open Data Portal.
# The https URLs follow the rule that atlasopenmagic uses. We have not tried either kind.
format_version: 1
title: Simulated Higgs boson decays to two photons, 2020 release
doi: 10.7483/OPENDATA.ATLAS.B5BJ.3SGS
licence: CC0-1.0
kind: simulation
luminosity_fb: 10.064
notes:
  - ATLAS provides the 2020 release for education; it is not suited to scientific publication.
  - >-
    The ttH cross section of the 2020 release is about 435 times below that of the 2025 release and
    is probably wrong. It is used as published.
known_counts:
  source: >-
    The known yields are from a run of ATLAS's C++ example
    (JhonatanJC/atlas-outreach-cpp-framework-13tev), scaled by the cross sections in this manifest.
  yields:
    105 < m < 160 GeV: 397.9
    unconverted_central: 58.8
# Cross sections and sums of weights are from third-party copies of ATLAS's tables.
files:
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_341081.ttH125_gamgam.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_341081.ttH125_gamgam.GamGam.root
    size: 217819076
    adler32: "f76530f0"
    cross_section_pb: 2.6433864e-06
    sum_of_weights: 485440
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_343981.ggH125_gamgam.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_343981.ggH125_gamgam.GamGam.root
    size: 218418347
    adler32: "5b858188"
    cross_section_pb: 0.102
    sum_of_weights: 55922617.6297
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345041.VBFH125_gamgam.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345041.VBFH125_gamgam.GamGam.root
    size: 108616148
    adler32: "8cff2e38"
    cross_section_pb: 0.008518764
    sum_of_weights: 3441426.13711
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345318.WpH125J_Wincl_gamgam.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345318.WpH125J_Wincl_gamgam.GamGam.root
    size: 29757932
    adler32: "5ac6bca3"
    entries: 113765
    cross_section_pb: 0.0019654512
    sum_of_weights: 213799.958463
  - url: https://opendata.cern.ch/eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345319.ZH125J_Zincl_gamgam.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/OutreachDatasets/2020-08-19/GamGam/MC/mc_345319.ZH125J_Zincl_gamgam.GamGam.root
    size: 58701804
    adler32: "6b506f04"
    cross_section_pb: 0.0017347836
    sum_of_weights: 358401.082034
