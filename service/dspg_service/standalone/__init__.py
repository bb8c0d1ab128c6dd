"""`dspg serve`: Redis, the API and a worker as the children of one supervisor."""
