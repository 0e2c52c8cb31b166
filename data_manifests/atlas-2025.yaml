# Sizes, checksums and root:// URLs are from record 93915 of the CERN Open Data Portal.
# The https URLs follow the rule that atlasopenmagic uses. We have not tried either kind.
format_version: 1
title: ATLAS diphoton data of 2015 and 2016, 2025 release
doi: 10.7483/OPENDATA.ATLAS.GYRR.GRP3
licence: CC0-1.0
kind: data
luminosity_fb: 36.1
known_counts:
  source: >-
    The cut flow is from a public run (Ryskas/Rediscovering-the-Higgs-Boson) that takes the first
    two stored photons and computes the mass from four-vectors. The count in 100-160 GeV is that of
    the masses of Saha, Gandrakota and Morozov, who have two events fewer in all.
  cutflow:
    all: 36564144
    both tight: 5488535
    pT >= 50 and >= 30 GeV: 1549071
    ptcone20 / pT <= 0.055, both: 871679
    neither in 1.37 < |eta| < 1.52: 866318
    m > 0: 866313
    pT / m >= 0.35, both: 550056
  mass_range: {low: 100, high: 160, events: 250126}
files:
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodD.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodD.GamGam.root
    size: 17541818
    adler32: "037f48e7"
    entries: 63195
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodE.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodE.GamGam.root
    size: 141975625
    adler32: "5b6c774b"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodF.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodF.GamGam.root
    size: 95022340
    adler32: "20353e70"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodG.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodG.GamGam.root
    size: 221345638
    adler32: "28691bde"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodH.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodH.GamGam.root
    size: 74522772
    adler32: "ed5cef5b"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodJ.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data15_periodJ.GamGam.root
    size: 408883172
    adler32: "231ad87f"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodA.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodA.GamGam.root
    size: 165726034
    adler32: "3d20136e"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodB.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodB.GamGam.root
    size: 508021080
    adler32: "b97b371c"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodC.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodC.GamGam.root
    size: 636876354
    adler32: "490c71d5"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodD.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodD.GamGam.root
    size: 1273874265
    adler32: "818cd37a"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodE.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodE.GamGam.root
    size: 409839207
    adler32: "6aaa8cb0"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodF.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodF.GamGam.root
    size: 940511987
    adler32: "eee689ae"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodG.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodG.GamGam.root
    size: 1055927491
    adler32: "782471db"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodI.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodI.GamGam.root
    size: 1602459069
    adler32: "3b9297d4"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodK.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodK.GamGam.root
    size: 605960864
    adler32: "cbcb3944"
  - url: https://opendata.cern.ch/eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodL.GamGam.root
    xrootd_url: root://eospublic.cern.ch//eos/opendata/atlas/rucio/opendata/ODEO_FEB2025_v0_GamGam_data16_periodL.GamGam.root
    size: 1703011027
    adler32: "96d47683"
