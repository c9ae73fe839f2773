"""How streams are run: seeds, threads, the time limit, checkpoints and the cluster."""
