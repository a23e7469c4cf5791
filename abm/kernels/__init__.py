"""The compiled engine. Kernels take arrays, allocate nothing, and know nothing of pandas or Mesa."""
