"""What `gpubnp doctor` does: describes the machine, compiles the kernels, and tries a GPU."""
