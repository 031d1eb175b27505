"""Vector code that Python writes as LLVM instructions, which compile in milliseconds. Only `compiler` imports numba."""
