"""Generates the gRPC stubs and compiles the Cython kernels. The rest is in pyproject.toml.

VOLSMITH_KERNELS    comma-separated kernel names: build only those, and not the stubs
VOLSMITH_BUILD      "checked" turns on bounds checks; "portable" and "avx2" cap the vector path
"""

import os
import sys
from importlib import resources
from pathlib import Path

from Cython.Build import cythonize
from grpc_tools import protoc
from setuptools import Extension, setup

KERNELS = Path("shared/volsmith/kernels")
BUILD = os.environ.get("VOLSMITH_BUILD", "release")
ONLY = [name for name in os.environ.get("VOLSMITH_KERNELS", "").split(",") if name]
GENERATED = f"build/cython-{BUILD}"
# Cython's own support code, compiled once and not into every kernel.
SUPPORT = "volsmith.kernels._cython"
# No -ffast-math and no -march=native: results follow IEEE 754, and a wheel runs on any processor.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-fopenmp-simd"]


def generate_stubs() -> None:
    protos = sorted(str(path) for path in Path("protos").rglob("*.proto"))
    includes = ["-Iprotos", f"-I{resources.files('grpc_tools') / '_proto'}"]
    outputs = [f"--{kind}_out=shared" for kind in ("python", "grpc_python")]
    outputs += [f"--{kind}_out=quiet:shared" for kind in ("mypy", "mypy_grpc")]
    # protoc finds the typing plugins on PATH, which lacks them in an environment not activated.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    if protoc.main(["protoc", *includes, *outputs, *protos]) != 0:
        raise SystemExit("protoc could not compile protos/")


def kernels() -> list[Extension]:
    options = {
        "include_dirs": [str(KERNELS)],
        "depends": [str(header) for header in KERNELS.glob("*.h")],
        "define_macros": [(f"VOLSMITH_BUILD_{BUILD.upper()}", "1")],
        "extra_compile_args": [] if sys.platform == "win32" else FLAGS,
    }
    extensions = [
        Extension(f"volsmith.kernels.{source.stem}", [str(source)], **options)
        for source in sorted(KERNELS.glob("*.pyx"))
        if not ONLY or source.stem.lstrip("_") in ONLY
    ]
    return cythonize(
        [*extensions, Extension(SUPPORT, [f"{GENERATED}/_cython.c"], **options)],
        shared_utility_qualified_name=SUPPORT,
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,
        build_dir=GENERATED,
        include_path=["shared"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": BUILD == "checked",
            "initializedcheck": BUILD == "checked",
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "show_performance_hints": BUILD != "checked",
        },
    )


if __name__ == "__main__":
    if not ONLY:
        generate_stubs()
    setup(ext_modules=kernels(), options={"build_ext": {"parallel": os.cpu_count()}})
