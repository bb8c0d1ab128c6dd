"""DSPG: the loop, and the parts that make it the tuned method or the printed one."""
