"""What a running program needs of its machine: time, logs, threads, processes and TLS."""
