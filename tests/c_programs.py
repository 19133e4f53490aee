"""Compile generated controllers, and call them from Python."""

import ctypes
import subprocess

import numpy as np

STRICT_C = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]


def compile_c(*arguments, cwd):
    done = subprocess.run([*STRICT_C, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class CompiledController:
    """The code in a folder, built with no C library at all, and one state for it."""

    def __init__(self, folder, prefix="controller"):
        (folder / "sizes.c").write_text(
            f'#include "{prefix}.h"\n'
            f"const int sizes[] = {{sizeof({prefix}_state), {prefix.upper()}_INPUTS}};\n"
        )
        flags = [
            "-O2",
            "-shared",
            "-fPIC",
            "-ffreestanding",
            "-fno-stack-protector",
            "-nostdlib",
            "-nostdinc",
        ]
        compile_c(*flags, "-Wl,--no-undefined", f"{prefix}.c", "sizes.c", "-o", "library.so", cwd=folder)
        library = ctypes.CDLL(str(folder / "library.so"))
        size, inputs = (ctypes.c_int * 2).in_dll(library, "sizes")
        self._reset, self._step = library[f"{prefix}_reset"], library[f"{prefix}_step"]
        self.state, self.u = ctypes.create_string_buffer(b"\xff" * size, size), np.zeros(inputs)

    def reset(self):
        self._reset(self.state)

    def step(self, y):
        """The return code. The input is in `u`."""
        return self._step(self.state, np.array(y, float).ctypes, self.u.ctypes)

    def run(self, measurements):
        self.reset()
        inputs = []
        for y in measurements:
            assert self.step(y) == 0
            inputs.append(self.u.copy())
        return np.array(inputs)
