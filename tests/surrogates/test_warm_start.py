import numpy as np

import datagen
from surrogates import Model


def test_exact_fallback_starts_from_the_network_only_inside_its_domain(monkeypatch):
    model, started = Model.load("ring-transfer"), []
    kind, solve_from = type(model.task), type(model.task).solve_from
    monkeypatch.setattr(kind, "solve_from", lambda *call: started.append(len(call[1])) or solve_from(*call))
    ranges = {**model.task.ranges, "a_au": (2.3, 2.8), "e": (0.05, 0.15), "i_deg": (1.0, 8.0)}
    cases = model.task.sample(np.random.default_rng(0), 8, ranges, None)
    cases.loc[0, ["a_au", "ring_a_au"]] = 5.2, 1.1
    found = model.predict(cases, exact_fallback=True, tolerance=0.0)
    assert started == [7] and set(found["source"]) == {"exact"}
    np.testing.assert_allclose(found["tof_days"], datagen.solve("ring-transfer", cases)["tof_days"], atol=0.05)
