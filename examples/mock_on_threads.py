"""Make a mock, find its groups with the paper's best model on local threads, and score them."""

import subprocess
import sys

import dmcl

subprocess.run([sys.executable, "-m", "dmcl", "mock", "mock.parquet", "--overwrite"], check=True)

links = dmcl.DensityLinks(link_length=1.1, beta=0.6)
result = dmcl.find_groups("mock.parquet", links, inflation=1.6, box=125, truth="halo_id", workers=2)

scores = result.score()
print(result, scores)
print(f"{scores.groups_at_least(5)} groups of five or more, for {scores.haloes_at_least(5)} such haloes")
