"""Against the output of van Leeuwen and Herrmann's own code."""

import numpy as np

import jaxinv
from benchmarks.paper import five_point
from jaxinv import verify


def test_values_gradients_and_gauss_newton_products(shared_data):
    known = np.load(shared_data / "ultrasound_reference.npz")
    model, step = known["model"], known["direction"]
    survey = jaxinv.Survey(known["sources"], known["receivers"])
    given = five_point(model.shape, 20.0), survey, [5.0]
    scale = jaxinv.penalty_scale(given[0], np.full(model.shape, 0.25), *given[1:])
    report = verify.compare(scale[0] ** 2, known["mu"], name="μ", tolerance=1e-8)
    for index, squared in enumerate(known["lambda_squared"]):
        fit = jaxinv.Penalty(*given, known["data"][None], lam=np.sqrt(squared))
        found = *fit.value_and_grad(model), fit.gauss_newton(model).mv(step)
        for name, ours in zip(("value", "gradient", "gauss_newton"), found, strict=True):
            label = f"{name}, λ² = {squared:g}"
            report += verify.compare(ours, known[name][index], name=label, tolerance=1e-8)
    print(report)
    report.require()
