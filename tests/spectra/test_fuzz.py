"""Damaged files end in a spectrum or an InputError. POLON_FUZZ_RUNS sets the effort."""

import io
import json
import os
import random
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import hist
import numpy as np
import pytest
import uhi.io
import uhi.io.json
import uproot

from polon._errors import InputError
from polon.spectra import as_spectra

RUNS = int(os.environ.get("POLON_FUZZ_RUNS", "300"))
DATA = Path(__file__).parent / "data"
SCRAPS = [
    *(bytes([byte]) for byte in b",;\t |\n\r\"'#-.e%[]{}:&*!\0\xff"),
    *(b"nan", b"inf", b"-inf", b"1e999", b"1e308", b"1e-320", b"0", b"9" * 400, b"1,000", b"null"),
    *(b"low", b"high", b"count", b"error", b"weight", b" LOW", b" +", b"#: ", b"---\n", b"/ 0 GeV"),
    *(b"&a ", b"*a", b"\xef\xbb\xbf", b"\xff\xfe", b"[]", b"{}", b"true", "²٣−".encode()),
]
OPTIONS = [
    {},
    {},
    {"expected_counts": True},
    {"range": (1, 3)},
    {"column": 1},
    {"column": 2, "bins": 2},
    {"column": "m", "bins": 3, "range": (0, 9)},
    {"columns": {"low": 1, "count": 3}},
    {"columns": {"count": 1}, "range": (0, 3)},
    {"column": 2, "weight": 3, "bins": 2},
]


def saved(write):
    class KeptOpen(io.BytesIO):
        def close(self):
            pass

    stream = KeptOpen()
    write(stream)
    return stream.getvalue()


def write_root(stream):
    with uproot.recreate(stream, compression=None) as file:
        file["h"] = HISTOGRAM


HISTOGRAM = hist.Hist.new.Reg(3, 0, 3, name="m").Weight().fill([0.5, 1.5, 2.5], weight=2)
CATEGORIES = hist.Hist.new.StrCat(["a"]).Log(3, 1, 9).Double().fill("a", [1.5, 2.5, 8])
SAMPLES = {
    "edges.csv": b"Title\nlow [GeV],high [GeV],Events / 1 GeV,error\n0,1,9,3\n1,2,4,2\n2,3,1,1\n",
    "centres.csv": b"# c\ncentre;count\n0,5;1.200\n1,5;4\n2,5;1\n3,5;0\n",
    "events.txt": b"event m weight\n1 0.5 1\n2 2.25 2\n3 1.75 1\n4 8 1\n",
    "widths.csv": b",low,width,count\n0,0,1,9\n1,1,2,4\n2,3,4,1\n",
    "intervals.csv": b'm,count\n"(0, 1]",9\n"(1, 2]",4\n"(2, 3]",1\n',
    "bare.txt": b"1,5\n2,6\n3,7\n4,8\n",
    "hepdata.csv": b"#: name: T\n#: description: d\n#: data_file: t.yaml\n#: S,,,A\n"
    b"m,m LOW,m HIGH,N,stat +,stat -\n1,0,2,4,2,-2\n3,2,4,9,5%,-3\n\nm,N\n1,2\n2,3\n",
    "hepdata.yaml": b"independent_variables:\n- header: {name: m, units: GeV}\n  values:\n"
    b"  - {low: 1, high: 2}\n  - {low: 2, high: 3}\ndependent_variables:\n- header: {name: N}\n"
    b"  qualifiers: [{name: a, value: b}]\n  values:\n  - {value: 4, errors: [{symerror: 2}]}\n"
    b"  - {value: 9, errors: [{label: stat, asymerror: {plus: 3, minus: ''}}]}\n",
    "uhi.json": json.dumps(HISTOGRAM, default=uhi.io.json.default).encode(),
    "sparse.json": json.dumps(
        uhi.io.to_sparse(CATEGORIES._to_uhi_()), default=uhi.io.json.default
    ).encode(),
    "table.npy": saved(lambda stream: np.save(stream, [[0.0, 1, 5], [1, 2, 6], [2, 3, 7]])),
    "h.root": saved(write_root),
    "pair.npz": saved(lambda stream: np.savez(stream, n=[5, 6, 7], edges=[0, 1, 2, 3])),
    "roles.csv": b"i,Elow,dx,data,data_err,bkg,err^2\n"
    b"1,0,1,9,3,8.5,1\n2,1,1,4,2,4.5,1\n3,2,1,1,1,2,1\n",
    "counts.txt": b"9\n14\n11\n",
    "one.yoda": (DATA / "version2.yoda").read_bytes().split(b"\n\n")[0],
    "estimate.yoda": (DATA / "version2.yoda").read_bytes().split(b"\n\n\n")[3],
    "calibrated.Spe": (DATA / "calibrated.Spe").read_bytes(),
    "printed.txt": (DATA / "printed.txt").read_bytes(),
}


def damage(data, rng, *, keep_length):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = rng.randrange(min(len(data), 2600) + 1)
        if keep_length:
            data[at : at + 1] = rng.randbytes(1)
            continue
        end = at + rng.choice([0, 0, 1, 1, 2, 5, 30])
        data[at:end] = rng.choice([b"", rng.choice(SCRAPS), rng.choice(SCRAPS), data[at:end] * 3])
    return data


class TooSlow(BaseException):
    """Not an Exception, which a reader could report as a damaged file."""


@contextmanager
def capped(seconds=5, memory=2**30):
    """Cap the CPU time and the growth of memory, where Linux allows it."""
    if sys.platform != "linux":
        yield
        return
    import resource

    def stop(*_):
        raise TooSlow

    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, stop)
    if before[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (in_use + memory, before[1]))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    rng, path, outcomes = random.Random(name), tmp_path / name, set()
    for _ in range(RUNS):
        path.write_bytes(
            damage(SAMPLES[name], rng, keep_length=name.endswith((".root", ".npy", ".npz")))
        )
        try:
            with capped():
                spectra = as_spectra(path, **rng.choice(OPTIONS))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            for spectrum in spectra.values():
                json.dumps([spectrum.axis, spectrum.provenance], allow_nan=False)
    assert outcomes == {"read", "refused"}
