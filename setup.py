"""Compile the Cython kernels; everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SKPSEM_CHECKED") == "1"
FLAGS = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-g" if CHECKED else "-g0"]

extensions = [
    Extension(".".join(source.with_suffix("").parts), [source.as_posix()], extra_compile_args=FLAGS)
    for source in sorted(Path("skpsem").rglob("*.pyx"))
]
# One copy of Cython's memoryview code for all kernels halves the build and the wheel.
SHARED = "skpsem._cyutility"
Path("build").mkdir(exist_ok=True)
extensions.append(Extension(SHARED, ["build/_cyutility.c"], extra_compile_args=FLAGS[1:]))
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=directives,
        shared_utility_qualified_name=SHARED,
        nthreads=0 if sys.platform != "linux" else os.cpu_count(),
        build_dir="build/checked" if CHECKED else "build/cython",
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
