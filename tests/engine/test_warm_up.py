import subprocess
import sys
from pathlib import Path

SCRIPT = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from streamfit.engine.upkeep import expire_idle
from streamfit.service.warm_up import warm_up
from support.engines import Rig, lines

def loaded():
    kernels = (o for o in gc.get_objects() if isinstance(o, Dispatcher))
    return {f"{k.__name__}{signature}" for k in kernels for signature in k.signatures}

warm_up()
before = loaded()
rng = np.random.default_rng(1)
x = rng.exponential(size=12_000) * np.repeat([1, 4], 6000)
t = 1.7e9 + x.cumsum() + rng.normal(size=x.size)
rules = {"arrival_rate": True, "entries": [{"match": "s", "drift": {"season": 600}}]}
rig = Rig(**rules)
rig.feed(lines("g", "gap", x) + lines("d", "duration", x.round()) + lines("c", "time", t.round()))
text = (f"t time {v} flow={i % 999}\\ns rate {i % 7} at={v}\\n" for i, v in enumerate(t))
rig.feed("".join(text).encode())
rig.refit()
rig.now += 4000
for stream in rig.engine.streams:
    expire_idle(rig.engine, stream, None)
rig.refit()
rig.save()
again = Rig(**rules).restore(rig.stored).feed(lines("g", "gap", x))
assert again.document("g")["map"] and again.document("t")["tmap"]
print(sorted(loaded() - before))
"""


def test_after_the_warm_up_no_traffic_needs_another_kernel():
    tests = Path(__file__).parents[1]
    result = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tests, capture_output=True)
    assert (result.stdout.decode(), result.stderr.decode()) == ("[]\n", "")
