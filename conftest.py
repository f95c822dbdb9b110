import os

from hypothesis import HealthCheck, settings

os.environ["TQDM_DISABLE"] = "1"  # a progress bar in a lesson's output would fail nbval
for library in ("OPENBLAS", "OMP", "MKL"):  # tests already run side by side
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=120,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
