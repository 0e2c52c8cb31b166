"""The ATLAS selections as plain loops over events, sharing no code with polon.

Stored values stay NumPy's float32 scalars, so that one on a threshold compares equal to it.
"""

import math

import uproot


def read_events(path):
    with uproot.open(path) as file:
        tree = file["analysis"] if "analysis" in file else file["mini"]
        columns = tree.arrays(library="np")
    fields = [name[7:] for name in columns if name.startswith("photon_") and name != "photon_n"]
    for values in zip(*columns.values(), strict=True):
        event = dict(zip(columns, values, strict=True))
        lists = zip(*(event[f"photon_{field}"] for field in fields), strict=True)
        event["photons"] = [dict(zip(fields, photon, strict=True)) for photon in lists]
        yield event


def pair_mass(first, second):
    """From massless four-vectors: m² = E₁ E₂ |n₁ − n₂|², with n the directions."""

    def energy_and_direction(photon):
        pt, eta, phi = (float(photon[name]) for name in ("pt", "eta", "phi"))
        cosh = math.cosh(eta)
        return pt * cosh, (math.cos(phi) / cosh, math.sin(phi) / cosh, math.tanh(eta))

    (e1, n1), (e2, n2) = energy_and_direction(first), energy_and_direction(second)
    return math.sqrt(e1 * e2) * math.dist(n1, n2)


def by_pt(photons):
    return sorted(photons, key=lambda photon: -photon["pt"])


def judge_2025(event, lead_pt=50, order=by_pt):
    """The number of cuts passed, and the pair and its mass if all are."""
    pair = order(event["photons"])[:2]
    if len(pair) < 2 or not all(p["isTightID"] for p in pair):
        return 0, None, None
    if pair[0]["pt"] < lead_pt or pair[1]["pt"] < 30:
        return 1, None, None
    if any(p["ptcone20"] / p["pt"] > 0.055 for p in pair):
        return 2, None, None
    if any(1.37 < abs(p["eta"]) < 1.52 for p in pair):
        return 3, None, None
    mass = pair_mass(*pair)
    if mass == 0:
        return 4, None, None
    if any(float(p["pt"]) / mass < 0.35 for p in pair):
        return 5, None, None
    return 6, pair, mass


def judge_2020(event):
    if not event["trigP"]:
        return 0, None, None
    pair = by_pt(
        p
        for p in event["photons"]
        if p["isTightID"] and p["pt"] > 25_000 and abs(p["eta"]) < 2.37
        if not 1.37 <= abs(p["eta"]) <= 1.52
    )
    if len(pair) != 2:
        return 1, None, None
    if any(p[cone] / p["pt"] >= 0.065 for p in pair for cone in ("ptcone30", "etcone20")):
        return 2, None, None
    mass = pair_mass(*pair)
    if float(pair[0]["pt"]) <= 0.35 * mass or float(pair[1]["pt"]) <= 0.25 * mass:
        return 3, None, None
    if not 105_000 < mass < 160_000:
        return 4, None, None
    return 5, pair, mass / 1000


JUDGES = {"atlas-2025": (judge_2025, 6), "atlas-2020": (judge_2020, 5)}


def run_loop(path, release, **thresholds):
    """The cut flow, and the selected events, each with its ``pair`` and ``mass``."""
    judge, cuts = JUDGES[release]
    cutflow, selected = [0] * (cuts + 1), []
    for event in read_events(path):
        passed, event["pair"], event["mass"] = judge(event, **thresholds)
        for row in range(passed + 1):
            cutflow[row] += 1
        if passed == cuts:
            selected.append(event)
    return cutflow, selected


def counts_of(result):
    return [row.events for row in result.cutflow]


def transverse(particle):
    pt, phi = float(particle["pt"]), float(particle["phi"])
    return pt * math.cos(phi), pt * math.sin(phi)


def summed(particles):
    return tuple(map(sum, zip(*map(transverse, particles), strict=True)))


def pair_ptt(pair):
    """By its definition: the pair's pT less its projection on the thrust axis, in stored units."""
    (ax, ay), (bx, by) = map(transverse, pair)
    length = math.hypot(ax - bx, ay - by)
    if length == 0:
        return 0.0
    tx, ty = (ax - bx) / length, (ay - by) / length
    x, y = summed(pair)
    along = x * tx + y * ty
    return math.hypot(x - along * tx, y - along * ty)


def has_fusion_jets(event):
    fields = ("pt", "eta", "phi", "e")
    lists = zip(*(event[f"jet_{field}"] for field in fields), strict=True)
    jets = by_pt(dict(zip(fields, map(float, jet), strict=True)) for jet in lists)[:2]
    if len(jets) < 2 or jets[1]["pt"] <= 25 or abs(jets[0]["eta"] - jets[1]["eta"]) <= 2.8:
        return False
    x, y = summed(jets)
    z = sum(jet["pt"] * math.sinh(jet["eta"]) for jet in jets)
    mass = math.sqrt((jets[0]["e"] + jets[1]["e"]) ** 2 - x * x - y * y - z * z)
    pair_x, pair_y = summed(event["pair"])
    angle = math.remainder(math.atan2(y, x) - math.atan2(pair_y, pair_x), 2 * math.pi)
    return mass > 400 and abs(angle) > 2.6


def category_2025(event):
    if has_fusion_jets(event):
        return "two_jets"
    is_high = pair_ptt(event["pair"]) > 60
    if all(abs(photon["eta"]) < 0.75 for photon in event["pair"]):
        return "central_high_ptt" if is_high else "central_low_ptt"
    return "rest_high_ptt" if is_high else "rest"
