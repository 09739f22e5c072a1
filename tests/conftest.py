import os

# The tests run side by side, and BLAS threads that wait for a busy core stall small products.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
