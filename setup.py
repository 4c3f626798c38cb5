"""Compile the extensions.

Each ``_core.pyx`` is linked with the C files in the ``_kernel`` folder beside it. A C file whose
name ends in an instruction set is the only code built with that set's flags, so a wheel runs on
any processor of its platform. ``SSIMFAST_OPENMP=0`` builds without OpenMP and ``=1`` insists on it.
"""

import os
import re
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

FLAGS = {
    # No contraction: fused multiply-adds are written out, so symmetric formulas stay symmetric.
    "unix": [
        "-O3",
        "-g0",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fvisibility=hidden",
    ],
    "msvc": ["/O2", "/fp:precise", "/std:c11"],
}
X86_FLAGS = {
    "unix": {
        "avx2": ["-mavx2", "-mfma"],
        "avx512": ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl", "-mfma"],
    },
    "msvc": {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]},
}
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")


def for_x86(flags: list[str]) -> list[str]:
    """The flags, as far as the build is for x86-64: wholly, in one slice of several, or not."""
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    if "universal2" in target or ("x86_64" in target and "arm64" in target):
        return [part for flag in flags for part in ("-Xarch_x86_64", flag)]
    return flags if "x86_64" in target or "amd64" in target else []


def description() -> str:
    """The README for PyPI, where a path leads nowhere: pictures go, and links become text."""
    text = Path("README.md").read_text("utf-8")
    path = r"\((?!https?://|#)([^)#]+)[^)]*\)"
    text = re.sub(rf"!\[[^]]*\]{path}\n*", "", text)
    return re.sub(rf"\[([^]]+)\]{path}", r"\1 (`\2` in the source)", text)


class Build(build_ext):
    """Give each C file its own flags, and use OpenMP where it links."""

    def build_extensions(self) -> None:
        self.family = "msvc" if self.compiler.compiler_type == "msvc" else "unix"
        self.openmp = self.openmp_flags()
        super().build_extensions()

    def openmp_flags(self) -> list[str]:
        wanted = os.environ.get("SSIMFAST_OPENMP", "")
        # A second libomp in a macOS process aborts it, so there OpenMP is opt-in.
        if wanted == "0" or (sys.platform == "darwin" and wanted != "1"):
            return []
        flags = ["/openmp"] if self.family == "msvc" else ["-fopenmp"]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags)
                self.compiler.link_executable(
                    objects, "probe", folder, extra_postargs=self.link_flags(flags)
                )
            except (CompileError, LinkError):
                if wanted == "1":
                    raise
                print("OpenMP not found: ssimfast will use ordinary threads")
                return []
        return flags

    def link_flags(self, flags: list[str]) -> list[str]:
        return [] if self.family == "msvc" else flags

    def compile_routine(self, source: Path, depends: list[str]) -> str:
        simd = X86_FLAGS[self.family].get(source.stem.rpartition("_")[2], [])
        flags = FLAGS[self.family] + for_x86(simd)
        return self.compiler.compile(
            [str(source)],
            self.build_temp,
            include_dirs=["ssimfast/_kernel"],
            extra_postargs=flags,
            depends=depends,
        )[0]

    def build_extension(self, ext: Extension) -> None:
        routines = sorted(Path(*ext.name.split(".")).with_name("_kernel").glob("*.c"))
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            ext.extra_objects = list(
                pool.map(lambda source: self.compile_routine(source, ext.depends), routines)
            )
        # Only the top extension starts threads; the others borrow its loop.
        openmp = self.openmp if ext.name == "ssimfast._core" else []
        ext.extra_compile_args = FLAGS[self.family] + openmp
        ext.extra_link_args = self.link_flags(openmp)
        super().build_extension(ext)


def extension(source: Path) -> Extension:
    folders = sorted({"ssimfast/_kernel", source.with_name("_kernel").as_posix()})
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=folders,
        depends=[path.as_posix() for folder in folders for path in Path(folder).rglob("*.[ch]")],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if LIMITED_API else [],
        libraries={"win32": [], "linux": ["m", "dl"]}.get(sys.platform, ["m"]),
        py_limited_api=LIMITED_API,
    )


setup(
    long_description=description(),
    long_description_content_type="text/markdown",
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("ssimfast").rglob("_core.pyx"))],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "freethreading_compatible": True,
        },
    ),
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)
