"""The peer that needs ROOT: both selections in RDataFrame, compiled ahead of the timing.

    python selection_rdataframe.py BUILD_FOLDER

For each JSON line [path, release, threads] on stdin it prints [seconds, CPU seconds, counts].
The cuts are typed C++ with no strings to interpret, and stop at the first that fails.
"""

import json
import sys
import time
from pathlib import Path

import ROOT

CODE = r"""
#include <ROOT/RDataFrame.hxx>
#include <ROOT/RVec.hxx>
#include <TH1D.h>
#include <cmath>
using ROOT::RVecB; using ROOT::RVecF;
struct Pair { int a, b; };  // a is -1 if there is none

static double pair_mass(Pair p, const RVecF &pt, const RVecF &eta, const RVecF &phi) {
  double opening = std::cosh(double(eta[p.a]) - eta[p.b]) - std::cos(double(phi[p.a]) - phi[p.b]);
  return std::sqrt(2 * opening * pt[p.a] * pt[p.b]);
}

TH1D select_2025(const char *path) {
  auto leading = [](const RVecF &pt) {
    if (pt.size() < 2) return Pair{-1, -1};
    Pair p = pt[1] > pt[0] ? Pair{1, 0} : Pair{0, 1};
    for (int i = 2; i < int(pt.size()); ++i) {
      if (pt[i] > pt[p.a]) p = {i, p.a};
      else if (pt[i] > pt[p.b]) p.b = i;
    }
    return p;
  };
  auto outside = [](float eta) { return std::abs(eta) <= 1.37f || std::abs(eta) >= 1.52f; };
  return *ROOT::RDataFrame("analysis", path)
    .Define("p", leading, {"photon_pt"})
    .Filter([](Pair p, const RVecB &t) { return p.a >= 0 && t[p.a] && t[p.b]; },
            {"p", "photon_isTightID"})
    .Filter([](Pair p, const RVecF &pt) { return pt[p.a] >= 50 && pt[p.b] >= 30; },
            {"p", "photon_pt"})
    .Filter([](Pair p, const RVecF &pt, const RVecF &c) {
              return c[p.a] / pt[p.a] <= 0.055f && c[p.b] / pt[p.b] <= 0.055f; },
            {"p", "photon_pt", "photon_ptcone20"})
    .Filter([=](Pair p, const RVecF &eta) { return outside(eta[p.a]) && outside(eta[p.b]); },
            {"p", "photon_eta"})
    .Define("m", pair_mass, {"p", "photon_pt", "photon_eta", "photon_phi"})
    .Filter([](Pair p, const RVecF &pt, double m) { return m > 0 && pt[p.b] / m >= 0.35; },
            {"p", "photon_pt", "m"})
    .Histo1D<double>({"", "", 60, 100, 160}, "m");
}

TH1D select_2020(const char *path) {
  auto good = [](const RVecF &pt, const RVecF &eta, const RVecB &tight) {
    Pair p{-1, -1};
    int found = 0;
    for (int i = 0; i < int(pt.size()); ++i) {
      float e = std::abs(eta[i]);
      if (tight[i] && pt[i] > 25000 && e < 2.37f && (e < 1.37f || e > 1.52f))
        (found++ ? p.b : p.a) = i;
    }
    if (found != 2) return Pair{-1, -1};
    return pt[p.b] > pt[p.a] ? Pair{p.b, p.a} : p;
  };
  auto isolated = [](Pair p, const RVecF &pt, const RVecF &c) {
    return c[p.a] / pt[p.a] < 0.065f && c[p.b] / pt[p.b] < 0.065f;
  };
  return *ROOT::RDataFrame("mini", path)
    .Filter([](bool fired) { return fired; }, {"trigP"})
    .Define("p", good, {"photon_pt", "photon_eta", "photon_isTightID"})
    .Filter([](Pair p) { return p.a >= 0; }, {"p"})
    .Filter(isolated, {"p", "photon_pt", "photon_ptcone30"})
    .Filter(isolated, {"p", "photon_pt", "photon_etcone20"})
    .Define("mev", pair_mass, {"p", "photon_pt", "photon_eta", "photon_phi"})
    .Filter([](Pair p, const RVecF &pt, double m) {
              return pt[p.a] / m > 0.35 && pt[p.b] / m > 0.25; },
            {"p", "photon_pt", "mev"})
    .Define("m", [](double mev) { return mev / 1000; }, {"mev"})
    .Histo1D<double>({"", "", 55, 105, 160}, "m");
}
"""


def main(folder):
    ROOT.TH1.AddDirectory(False)
    source = Path(folder, "selections.cxx")
    if not source.exists() or source.read_text() != CODE:
        source.write_text(CODE)
    if not ROOT.gSystem.CompileMacro(str(source), "kOs"):
        sys.exit("ROOT could not compile the selections; it needs a C++ compiler.")
    for line in sys.stdin:
        path, release, threads = json.loads(line)
        if ROOT.IsImplicitMTEnabled():
            ROOT.DisableImplicitMT()
        if threads > 1:
            ROOT.EnableImplicitMT(threads)
        run = getattr(ROOT, f"select_{release[-4:]}")
        wall, cpu = time.perf_counter(), time.process_time()
        histogram = run(path)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        counts = [histogram.GetBinContent(i + 1) for i in range(histogram.GetNbinsX())]
        print(json.dumps([wall, cpu, counts]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
