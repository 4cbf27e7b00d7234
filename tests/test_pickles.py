"""Pickles outlive the layout of the package's private modules."""

import pickle
import pickletools
import subprocess
import sys
import typing

import numpy as np
from scipy import stats

import altdesign as ad

# Every class and function that a pickle of the first release can name, by its module there.
RELEASED = {
    "_compare": ["Comparison", "compare"],
    "_decompose": ["Decomposition", "decompose_loss"],
    "_errors": ["AccuracyWarning", "DesignWarning", "ProblemError"],
    "_estimate": ["Estimate", "Estimates"],
    "_evaluate": ["expected_loss", "expected_losses"],
    "_factors": ["Levels", "Range"],
    "_files": ["load_problem"],
    "_losses": ["Loss"],
    "_models.average": ["ModelAverage"],
    "_models.base": ["Model"],
    "_models.coefficients": ["Coefficients"],
    "_models.custom": ["CustomModel"],
    "_models.glm": ["GLM"],
    "_models.linear": ["FullTreatmentModel", "LinearModel", "SplineModel"],
    "_models.noise": ["GaussianProcess", "Noise"],
    "_models.nonlinear": ["NonlinearModel"],
    "_models.ode": ["Dose", "ODEModel", "State"],
    "_plots": ["plot_design"],
    "_priors.from_scipy": ["Tabulated"],
    "_priors.joint": ["Draws", "MultivariateNormal"],
    "_priors.scalar": [
        "Beta",
        "Exponential",
        "Gamma",
        "HalfNormal",
        "InverseGamma",
        "LogNormal",
        "LogUniform",
        "Normal",
        "Prior",
        "Uniform",
        "Guess",
    ],
    "_problem": ["Problem"],
    "_region": ["Mixture"],
    "_report": ["write_report"],
    "_result": ["Result", "load_result", "Step"],
    "_schema": ["problem_schema"],
    "_search.find": ["find_design"],
    "_search.progress": ["Progress"],
    "_search.sizes": ["SizeAdvice", "size_advice"],
    "_spec": ["FrozenDict"],
    "_stored_table": ["Table"],
}


def test_each_released_name_loads_in_a_process_that_has_not_imported_the_package():
    # The most deeply nested module comes first, as the one that has to import the package.
    modules = sorted(RELEASED, key=lambda module: -module.count("."))
    paths = [(module, name) for module in modules for name in RELEASED[module]]
    script = (
        "import pickle\n"
        f"for module, name in {paths}:\n"
        "    assert pickle.loads(f'caltdesign.{module}\\n{name}\\n.'.encode()).__name__ == name"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_new_pickles_name_only_stable_modules():
    problem = ad.Problem(
        factors={"x": (0, 1)},
        runs=3,
        existing={"x": np.array([0.5])},
        fitted=ad.NonlinearModel("a * exp(-b * x)", priors={"a": 1, "b": stats.triang(0.5, 1, 1)}),
        loss="D",
    )
    result = ad.find_design(problem, starts=1, rng=1)
    data = pickle.dumps([result, ad.expected_loss, ad.ProblemError("no")], protocol=2)
    names = [name for code, name, _ in pickletools.genops(data) if code.name == "GLOBAL"]
    modules = {name.split()[0] for name in names if name.startswith("altdesign")}
    assert modules == {"altdesign", "altdesign._pickles"}
    assert pickle.loads(data)[0].problem == problem


def test_plain_records_keep_their_type_hints():
    for record in (ad.Estimate, ad.Estimates, ad.Decomposition, ad.Progress):
        assert typing.get_type_hints(record)
