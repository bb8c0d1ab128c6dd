"""The HTTP API, and `dspg serve`, which runs it together with Redis and a worker."""
