"""From a model to a certificate. `plan.py` lists the stages, and each kind of iteration has a folder."""
