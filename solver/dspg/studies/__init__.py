"""Work that takes many fits. Each kind is a folder, with a `Study` that `steps.py` runs."""
