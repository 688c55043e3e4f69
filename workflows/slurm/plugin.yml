# For mrfseg --use-plugin. mrfseg adds each job's CPUs and memory.
plugin: SLURM
plugin_args:
  sbatch_args: --time=10 # add your --partition and --account
  max_jobs: 200
