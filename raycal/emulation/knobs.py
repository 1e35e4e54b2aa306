import json, os
K = dict(kappa=1.0, eta=1e-2, step_c=3.0, first=0.08, ard=1.0, ridge=1.0, bend=0.0, length=0.3, far=-6.0, init=3, tie=1e-3, pull=1.0, rel=0.5, noise0=-14.0, maxr=0.35)
K.update(json.loads(os.environ.get("KNOBS", "{}")))
