import json, os
K = dict(guide=0.5, tie2=3.0, kappa=0.15, eta=1e-3, step_c=5.0, first=0.08, ard=1.0, ridge=1.0, bend=-1.0, length=0.3, far=-6.0, init=5, tie=0.5, pull=6.0, rel=0.5, noise0=-14.0, maxr=0.35)
K.update(json.loads(os.environ.get("KNOBS", "{}")))
